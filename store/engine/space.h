/*
 * Disk space for the next checkpoint. A checkpoint that runs out of space stops the broker, so the
 * database's file is allocated ahead of its use: by what the open transaction may take, and by a
 * reserve. Each class of write may spend that reserve only down to a limit of its own.
 */
#ifndef STORE_ENGINE_SPACE_H
#define STORE_ENGINE_SPACE_H

#include <stdbool.h>
#include <stdint.h>

#include "store/engine/database.h"
#include "store/engine/write_class.h"

/* Pages are at least half full, so a byte written takes at most two. */
#define PAGE_SLACK 2

struct space {
    struct database *database;
    struct database_usage usage;
    uint64_t file_bytes; /* allocated on disk */
    uint64_t disk_bytes; /* what the file could grow by, when that was last asked */
    uint64_t free_bytes; /* in reusable pages; counted only when the disk is nearly full */
    bool free_counted;
    bool tight;             /* the disk was too full when that was last asked */
    uint64_t refusals;      /* of writes, which the engine counts; it is never reset */
    uint64_t written_bytes; /* by the open transaction */
    uint64_t writes;
};

/* Starts the count over, after opening or a checkpoint. */
void space_reset(struct space *space, struct database *database);

void space_count(struct space *space, const struct effect *effect);

/* What must be left for a write of this class and size. */
uint64_t space_needed(const struct space *space, enum write_class class, uint64_t bytes);

/* Whether that much is left. */
bool space_admits(struct space *space, enum write_class class, uint64_t bytes);

/* What is left in the file and on the disk, or `enough` if there is more. */
uint64_t space_left(struct space *space, uint64_t enough);

/* Whether the open transaction has grown as far as it should. */
bool space_needs_checkpoint(struct space *space);

#endif
