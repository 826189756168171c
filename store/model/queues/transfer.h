/* Taking records out of one block, and appending them to another queue as a block of their own. */
#ifndef STORE_MODEL_QUEUES_TRANSFER_H
#define STORE_MODEL_QUEUES_TRANSFER_H

#include "store/model/blocks/note.h"
#include "store/model/files/version.h"
#include "store/model/queues/queue.h"
#include "store/model/rows/bulk.h"

/* What is on its way. */
struct parcel {
    bool whole;       /* the block's body goes as it is, and is not read */
    struct body body; /* if not whole, only its counts, until the records are written */
    struct records records;
    struct indexes indexes;

    /* What the new block starts with. */
    uint64_t deliveries;
    uint64_t due_us; /* 0 for a ready block */
    struct note note;
};

/* Packs these records, or for none all that are unfinished. False if the block is damaged. */
bool parcel_pack(struct change *change, const struct version *version, const struct block *block,
                 struct indexes indexes, struct parcel *parcel);

struct load parcel_load(const struct parcel *parcel);

/* Takes the parcel's records out of their block, and removes it if none are left. */
void parcel_detach(struct change *change, struct version *version, struct block *block,
                   const struct parcel *parcel);

/* Appends it as one block, or as one for each record. The caller saves the version. */
void parcel_deliver(struct change *change, struct queue *target, struct parcel *parcel, bool split);

/* Moving failed records to their queue's dead-letter queue. */

/*
 * Moves these records of the block, or for none all that are unfinished. If they cannot go, says
 * why and changes nothing. The caller saves the source's version.
 */
bool dead_letter_send(struct change *change, struct queue *source, struct block *block,
                      struct indexes indexes, struct slice reason, struct error *refusal);

/* Moving a queue's blocks to another, one bounded step at a time. */

struct move_request {
    struct slice from;
    struct slice to;
    uint64_t version;    /* of `from`, or ANY_VERSION */
    struct slice origin; /* if not empty, the dead letters of other queues stay */
    bool only_parked;
    bool split;
};

/* Blocks that entered after the progress's `until` stay. */
void queue_move_step(struct change *change, const struct move_request *move,
                     struct bulk_cursor *progress);

#endif
