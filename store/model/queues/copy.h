/* Appending blocks that are stored already: a copy of live ones, or a replay of acked ones. */
#ifndef STORE_MODEL_QUEUES_COPY_H
#define STORE_MODEL_QUEUES_COPY_H

#include "store/model/views/view.h"

struct copy_request {
    struct view_spec from;
    uint64_t first_id;
    uint64_t end_id;
    struct slice to;
    uint64_t to_version; /* live or staged, or ANY_VERSION */
};

struct acked_replay {
    struct slice from;
    uint64_t version; /* or ANY_VERSION, for all that are live */
    struct slice to;
    uint64_t since; /* NEVER for all that is kept; the span ends at the cursor's `until` */
};

void copy_step(struct change *change, const struct copy_request *copy, struct bulk_cursor *cursor);
void replay_step(struct change *change, const struct acked_replay *replay,
                 struct bulk_cursor *cursor);

#endif
