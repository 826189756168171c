/* Looking at a queue without changing it. */
#ifndef STORE_MODEL_QUEUES_INSPECT_H
#define STORE_MODEL_QUEUES_INSPECT_H

#include "store/model/blocks/note.h"
#include "store/model/blocks/origin_id.h"
#include "store/model/files/file.h"

struct queue_stats {
    struct counts counts;
    uint64_t versions;
    uint64_t oldest_ms;
    uint64_t records[BLOCK_STATE_COUNT]; /* the ready ones include the blocked */
    uint64_t lag_ms; /* for how long the longest-waiting ready record has been ready */
};

/* Goes through a file's blocks in the order of delivery. */
struct block_walk {
    struct version_walk versions;
    struct version version;
    bool in_version;
    uint64_t next_block;
};

/* Of a block with more parts, a peek looks at only this many. */
#define PEEK_PARTS_MAX 1000

/* Where its records differ, it has the highest count, and the first end of its state and reason. */
struct peeked_block {
    uint64_t version;
    struct block block;
    enum block_state state;
    uint64_t deliveries;
    uint64_t due_in_ms;
    struct note note;
    bool damaged;
    struct records records;    /* unless damaged; they last until the next read of records */
    struct record_ids origins; /* it has no indexes if they are not known, or too many */
};

struct peeked_part {
    struct part part;
    enum block_state state;
    uint64_t deliveries;
    uint64_t due_in_ms;
    struct note note;

    /* How far the walk is. Zero both at first. */
    size_t count;
    struct part_walk walk;
};

struct queue_stats queue_stats(struct change *change, const struct file *file, uint64_t version);

/* The first version from this id on that holds a block, even a deleted one. It moves the id on. */
bool queue_next_filled_version(struct change *change, uint64_t *id, struct version *version);

/* `from` applies to the first version. */
struct block_walk queue_walk(struct change *change, const struct file *file, uint64_t version,
                             uint64_t from);
bool queue_peek_next(struct change *change, struct block_walk *walk, struct peeked_block *peeked);

/* The next part of the block that the walk has just found: first its rest, if that has records. */
bool queue_peek_part(struct change *change, struct block_walk *walk, struct block *block,
                     struct peeked_part *peeked);

#endif
