/* What a request for the metrics keeps from step to step. */
#ifndef BROKER_HTTP_EXCHANGE_SCRAPE_H
#define BROKER_HTTP_EXCHANGE_SCRAPE_H

#include "common/buffer.h"

/* Where it looks for queues, in this order. */
enum scrape_phase {
    SCRAPE_OPENING,
    SCRAPE_RECENT,   /* among the names that were changed last */
    SCRAPE_NAMES,    /* in the order of names */
    SCRAPE_VERSIONS, /* among the versions that hold blocks, if there were too many names */
    SCRAPE_DONE,
};

/* Queues are shown in this order. */
enum scrape_rank {
    RANK_BACKLOG,
    RANK_TRAFFIC,
    RANK_IDLE,
    RANK_COUNT,
};

struct scrape {
    enum scrape_phase phase;
    size_t visited; /* pages or versions, in this phase */
    bool is_truncated;

    struct buffer recent; /* names, each with a NUL */
    size_t recent_position;
    uint64_t next_version_id;

    struct buffer queues[RANK_COUNT]; /* items of QUEUE.LIST */
    size_t counts[RANK_COUNT];
    struct buffer name_hashes; /* of all those */
};

#endif
