/* Dead letters and moves: records leave their block, and become a new block of another queue. */
#ifndef STORE_MODEL_QUEUES_TRANSFER_H
#define STORE_MODEL_QUEUES_TRANSFER_H

#include "store/model/blocks/note.h"
#include "store/model/files/version.h"
#include "store/model/queues/queue.h"

/*
 * Moves these records of the block, or for none all that are unfinished. If they cannot go, says
 * why and changes nothing. The caller saves the source's version.
 */
bool dead_letter_send(struct change *change, struct queue *source, struct block *block,
                      struct indexes indexes, struct slice reason, struct error *refusal);

struct move_request {
    struct slice from;
    struct slice to;
    uint64_t version;    /* of `from`, or ANY_VERSION */
    struct slice origin; /* if not empty, the dead letters of other queues stay */
    bool only_parked;
    bool split;
};

/* One bounded step of a move. Blocks that entered after the cursor's `until` stay. */
void queue_move_step(struct change *change, const struct move_request *move,
                     struct bulk_cursor *cursor);

#endif
