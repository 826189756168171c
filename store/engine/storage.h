/*
 * The rows as they are now: the last checkpoint, and in memtables the effects applied since. A
 * snapshot is only this. A store that can be written adds a commit log; see persistence.h.
 *
 * A fault is final. After a failed fsync the kernel may have dropped the pages, and a later one
 * that succeeds proves nothing about them. The one exception is a shard log's NOTLEADER, which
 * persistence_follow clears.
 */
#ifndef STORE_ENGINE_STORAGE_H
#define STORE_ENGINE_STORAGE_H

#include "store/engine/checkpoint.h"
#include "store/engine/compaction.h"
#include "store/engine/space.h"

struct storage {
    struct folder folder;         /* a snapshot has none */
    struct database *database;    /* for checkpoints to write to; NULL if it is read-only */
    struct checkpoint checkpoint; /* the last one saved */
    bool read_only;

    /* Each lies on top of the one before. */
    struct database *saved; /* reads that checkpoint */
    struct memtable frozen; /* for the checkpoint that is under way */
    struct memtable recent;
    uint64_t largest_change_bytes; /* in the recent one */

    struct space space;
    struct compaction compaction;

    /* Its status is STATUS_OK while storage works, and STALE on a snapshot that was cut off. */
    struct error fault;
};

/* The struct must be zeroed, and closed even after a failure. Closing saves nothing. */
enum status storage_open(struct storage *storage, const char *folder, enum open_mode mode,
                         struct error *error);
void storage_close(struct storage *storage);

/* Makes a zeroed struct a reader of the origin's last checkpoint. End it before it is closed. */
enum status storage_open_snapshot(struct storage *snapshot, struct storage *origin,
                                  struct error *error);
void storage_end_snapshot(struct storage *snapshot, struct storage *origin);

static inline bool storage_is_healthy(const struct storage *storage)
{
    return storage->fault.status == STATUS_OK;
}

/* STATUS_OK, or the fault. */
enum status storage_health(const struct storage *storage, struct error *error);

/* As database_find. Any failure but NOTFOUND is a fault. */
static inline enum status storage_find(struct storage *storage, enum table table,
                                       enum search search, struct slice key,
                                       struct stored_row *entry)
{
    return memtable_find(&storage->recent, table, search, key, entry, &storage->fault);
}

/* As memtable_apply. False means that there is a fault. */
bool storage_apply(struct storage *storage, const struct effect *effect, struct stored_row *before);

/* Applies a commit from the journal or from a leader. */
enum status storage_replay(struct storage *storage, struct slice effects, struct error *error);

/* Checkpoints. */

static inline bool storage_has_frozen(const struct storage *storage)
{
    return storage->recent.older == &storage->frozen;
}

void storage_freeze(struct storage *storage);

/* Once the database has all that was frozen. A failure is a fault. */
void storage_drop_frozen(struct storage *storage);

/* Drops all that the database does not have. */
void storage_roll_back(struct storage *storage);

/* Saves the compaction's copy with that checkpoint, and makes it the database. */
enum status storage_switch_to_copy(struct storage *storage, const struct checkpoint *checkpoint,
                                   struct error *error);

#endif
