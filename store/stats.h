/* Statistics of the store, for monitoring. */
#ifndef STORE_STATS_H
#define STORE_STATS_H

#include "store/engine/commit_log.h"
#include "store/store.h"

struct store_stats {
    const struct latencies *syncs;
    const struct latencies *checkpoints;
    uint64_t file_bytes;
    uint64_t live_bytes;
    uint64_t disk_bytes; /* this and the next are 0 if the file system does not say */
    uint64_t disk_free_bytes;
    bool is_full;
};

struct store_stats store_stats(struct store *store);

/* Whether a push of a small block, of 64 KiB, would be refused for lack of disk space. */
bool store_disk_is_full(struct store *store);

/* Whether such a push would be refused for any lack of space, which in a shard can be the log's. */
bool store_is_full(struct store *store, struct error *cause);

/* The disk space that new data must leave, so that what is stored can be drained and deleted. */
uint64_t store_reserve_bytes(const struct store *store);

#endif
