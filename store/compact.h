/*
 * Compaction rewrites the store's file without its free space, and wipes the journal. Afterwards
 * nothing that was erased before it began is in any file of the data folder. Upkeep does the work.
 */
#ifndef STORE_COMPACT_H
#define STORE_COMPACT_H

#include "store/store.h"

/* Compactions are numbered from 1. */
struct compactions {
    uint64_t wanted;
    uint64_t started;
    uint64_t ended;

    /* Of the last that ended. */
    struct error outcome;
    uint64_t bytes_before;
    uint64_t bytes_after;
};

/* Asks for one that begins after now, and returns its number. All waiters are stirred at its end.
 */
uint64_t compact_request(struct store *store);

const struct compactions *compact_state(const struct store *store);

/* Does a bounded step of one, if one is wanted. For upkeep. */
void compact_step(struct store *store);

#endif
