/* Figures on the store, for monitoring. */
#ifndef STORE_VITALS_H
#define STORE_VITALS_H

#include "store/engine/latencies.h"
#include "store/store.h"

struct vitals {
    const struct latencies *syncs;
    const struct latencies *checkpoints;
    uint64_t file_bytes;
    uint64_t live_bytes;
    uint64_t disk_bytes; /* this and the next are 0 if the file system does not say */
    uint64_t disk_free_bytes;
    bool is_full;
};

struct vitals store_vitals(struct store *store);

#endif
