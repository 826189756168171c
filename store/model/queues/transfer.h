/* Dead letters and moves: records leave their block, and become a new block of another queue. */
#ifndef STORE_MODEL_QUEUES_TRANSFER_H
#define STORE_MODEL_QUEUES_TRANSFER_H

#include "store/model/blocks/note.h"
#include "store/model/files/version.h"
#include "store/model/queues/queue.h"
#include "store/model/queues/scan.h"

struct dead_letter {
    struct queue *source;
    struct block *block;
    struct part *part;
    struct indexes indexes; /* of the part's records, or none for all */
    struct slice reason;    /* empty keeps the one that they have */
};

/*
 * If the records cannot go, says why and changes nothing. The caller saves the source's version,
 * and the block if it has records left.
 */
bool dead_letter_send(struct change *change, const struct dead_letter *letter,
                      struct error *refusal);

/* Makes a refusal the reason for parking records that failed for this other one. */
void dead_letter_explain(struct error *refusal, struct slice reason);

struct move_request {
    struct slice from;
    struct slice to;
    uint64_t version;    /* of `from`, or ANY_VERSION */
    struct slice origin; /* if not empty, the dead letters of other queues stay */
    bool only_parked;
    bool split;
    struct record_filter filter;
    uint64_t step_records_max; /* without a filter; 0 for no limit */
};

/* One bounded step of a move. Blocks that entered after the cursor's `until` stay. */
void queue_move_step(struct change *change, const struct move_request *move,
                     struct bulk_cursor *cursor);

#endif
