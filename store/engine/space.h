/*
 * Disk space for the next checkpoint. A checkpoint that runs out of space stops the broker, so the
 * database's file is allocated ahead of its use: by what the open transaction may take, and by a
 * reserve that only acks, leases, deletes and recovery may spend.
 */
#ifndef STORE_ENGINE_SPACE_H
#define STORE_ENGINE_SPACE_H

#include <stdbool.h>
#include <stdint.h>

#include "store/engine/database.h"

struct space {
    struct database *database;
    struct database_usage usage;
    uint64_t file_bytes; /* allocated on disk */
    uint64_t free_bytes; /* in reusable pages; counted only when the file cannot grow */
    bool free_counted;
    bool tight;             /* the file could not grow when it last tried */
    uint64_t refusals;      /* of new data, ever */
    uint64_t written_bytes; /* by the open transaction */
    uint64_t writes;
};

/* Starts the count over, after opening or a checkpoint. */
void space_reset(struct space *space, struct database *database);

void space_count(struct space *space, const struct effect *effect);

/* Whether this much new data fits and leaves the reserve whole. */
bool space_admits(struct space *space, uint64_t bytes);

/* The same, but a no does not count as a refusal. */
bool space_would_admit(struct space *space, uint64_t bytes);

/* Whether the open transaction has grown as far as it should. */
bool space_needs_checkpoint(struct space *space);

#endif
