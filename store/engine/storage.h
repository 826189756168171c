/*
 * The rows as they are now: the last checkpoint, and the effects applied since. A snapshot is only
 * this. A store that can be written adds a commit log; see persistence.h.
 *
 * A fault is final. After a failed fsync the kernel may have dropped the pages, and a later one
 * that succeeds proves nothing about them. The one exception is a shard log's NOTLEADER, which
 * persistence_follow clears.
 */
#ifndef STORE_ENGINE_STORAGE_H
#define STORE_ENGINE_STORAGE_H

#include "store/engine/checkpoint.h"
#include "store/engine/compaction.h"
#include "store/engine/overlay.h"
#include "store/engine/space.h"

struct storage {
    struct folder folder; /* a snapshot has none */
    struct database *database;
    struct checkpoint checkpoint; /* the last one saved */
    struct space space;
    struct compaction compaction;

    /* A reader keeps what it recovered in the open transaction, or else in an overlay. */
    bool read_only;
    struct overlay overlay; /* in use if it has `changes` */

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
    if (storage->overlay.changes != NULL) {
        return overlay_find(&storage->overlay, table, search, key, entry, &storage->fault);
    }
    return database_find(storage->database, table, search, key, entry, &storage->fault);
}

/* False means that there is a fault. */
bool storage_apply(struct storage *storage, const struct effect *effect);

/* Applies a commit from the journal or from a leader. */
enum status storage_replay(struct storage *storage, struct slice effects, struct error *error);

#endif
