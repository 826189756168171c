/* Appending a block of records to a queue. */
#ifndef STORE_MODEL_QUEUES_PUSH_H
#define STORE_MODEL_QUEUES_PUSH_H

#include "store/model/blocks/block.h"

#define QUEUE_DELAY UINT64_MAX

struct push {
    struct slice name;
    uint64_t version;         /* or ANY_VERSION */
    struct slice key;         /* empty for none */
    struct slice after;       /* empty for none */
    struct slice key_ignores; /* attributes that the key does not compare, with commas */
    uint64_t delay_ms;        /* or QUEUE_DELAY, for the one in its settings */
    enum compression compression;
    struct records records;
    uint64_t priority;
    struct slice group; /* empty for none */
    bool fans_out;      /* a topic takes it */
};

struct pushed {
    uint64_t version;
    uint64_t block;
    bool duplicate;
    uint64_t version_id; /* 0 for a duplicate */
};

struct pushed queue_push(struct change *change, const struct push *push);

#endif
