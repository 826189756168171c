/* Looking at a queue without changing it. */
#ifndef STORE_MODEL_QUEUES_INSPECT_H
#define STORE_MODEL_QUEUES_INSPECT_H

#include "store/model/blocks/note.h"
#include "store/model/files/file.h"

struct queue_stats {
    struct counts counts;
    uint64_t versions;
    uint64_t oldest_ms;
};

/* Goes through a file's blocks in the order of delivery. */
struct block_walk {
    struct version_walk versions;
    struct version version;
    bool in_version;
    uint64_t next_block;
};

struct peeked_block {
    uint64_t version;
    struct block block;
    uint64_t deliveries;
    uint64_t due_in_ms;
    struct note note;
    bool damaged;
    struct records records; /* unless damaged; they last until the next read of records */
};

struct queue_stats queue_stats(struct change *change, const struct file *file, uint64_t version);

/* The first version from this id on that holds a block, even a deleted one. It moves the id on. */
bool queue_next_filled_version(struct change *change, uint64_t *id, struct version *version);

/* `from` applies to the first version. */
struct block_walk queue_walk(struct change *change, const struct file *file, uint64_t version,
                             uint64_t from);
bool queue_peek_next(struct change *change, struct block_walk *walk, struct peeked_block *peeked);

#endif
