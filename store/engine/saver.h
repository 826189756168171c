/*
 * The thread that takes checkpoints: it saves a frozen memtable in the database, and then does a
 * step of the compaction, if there is one.
 */
#ifndef STORE_ENGINE_SAVER_H
#define STORE_ENGINE_SAVER_H

#include "common/thread.h"
#include "store/engine/checkpoint.h"
#include "store/engine/compaction.h"
#include "store/engine/journal.h"

/* While it is busy, its thread owns all from `database` on, but only reads the memtable. */
struct saver {
    struct thread *thread;
    bool is_busy;

    struct database *database;
    const struct memtable *memtable;
    struct checkpoint checkpoint;
    bool has_changes;              /* if not, there is only the compaction's step to do */
    struct compaction *compaction; /* or NULL */
    const struct journal *journal; /* whose idle half a compaction wipes */

    struct error outcome;
    uint64_t duration_us; /* of the checkpoint alone */
};

void saver_start(struct saver *saver);

/* Waits until it is done, and gives the outcome. */
enum status saver_finish(struct saver *saver);

#endif
