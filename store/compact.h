/*
 * Compaction rewrites the store's file without its free space, and wipes the journal. Afterwards
 * nothing that was erased before it began is in any file of the data folder. Maintenance does the
 * work.
 */
#ifndef STORE_COMPACT_H
#define STORE_COMPACT_H

#include "store/store.h"

/* Compactions are numbered from 1. */
struct compactions {
    uint64_t wanted;
    uint64_t started;
    uint64_t ended;

    /* In a shard: when its leader last ordered one, and the same as this one began. */
    uint64_t ordered_time;
    uint64_t started_order_time;
    uint64_t retry_us; /* on the steady clock, after an ordered one has failed; or 0 */

    /* Of the last that ended. */
    struct error outcome;
    uint64_t bytes_before;
    uint64_t bytes_after;
};

/* Requests one that begins after now, and returns its number. Its end wakes all waiters. */
uint64_t compact_request(struct store *store);

const struct compactions *compact_state(const struct store *store);

#endif
