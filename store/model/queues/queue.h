/* What most operations need: a file, its settings in force, and one of its versions. */
#ifndef STORE_MODEL_QUEUES_QUEUE_H
#define STORE_MODEL_QUEUES_QUEUE_H

#include "store/model/blocks/block.h"
#include "store/model/files/file.h"

struct queue {
    struct file file;
    struct settings settings;
    struct version version;
};

/* What an append would add to a queue. */
struct addition {
    uint64_t blocks;
    uint64_t bytes;
    uint64_t disk_bytes; /* 0 where the body is stored already */
    bool within_quota;   /* the bytes count against the same quota already */
    bool is_dead_letter;
    bool fans_out; /* it is a QUEUE.PUSH, which is all that a topic takes */
};

/* Loads all but the version. False if the change failed, as on a bad name. */
bool queue_load(struct change *change, struct slice name, struct queue *queue);

static inline uint64_t queue_setting(const struct queue *queue, enum setting setting)
{
    return queue->settings.values[setting];
}

static inline bool queue_is_strict(const struct queue *queue)
{
    return queue_setting(queue, SETTING_ORDER) == ORDER_STRICT;
}

/* Resolves COMPRESSION_OF_ZONE for this queue. */
enum compression queue_compression(const struct queue *queue, enum compression requested);

/*
 * Whether the queue would take the addition into this version, or into the current one. If not,
 * says why, and leaves it to the caller whether that fails the change.
 */
bool queue_admits(struct change *change, struct queue *queue, uint64_t version,
                  struct addition addition, struct error *refusal);

/* Fails the change on a refusal. Then loads the version to write to, creating it if need be. */
bool queue_open_for(struct change *change, struct queue *queue, uint64_t version,
                    struct addition addition);

#endif
