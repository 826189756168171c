#include "store/engine/storage.h"

enum status storage_open(struct storage *storage, const char *folder, enum open_mode mode,
                         struct error *error)
{
    const char *path = storage->folder.database.text;
    storage->read_only = mode == OPEN_TO_READ;
    if (folder_open(&storage->folder, folder, mode, error) != STATUS_OK ||
        database_open(path, storage->read_only, &storage->database, error) != STATUS_OK) {
        return error->status;
    }
    if (checkpoint_read(storage->database, &storage->checkpoint, error) != STATUS_OK) {
        return error_wrap(error, "%s", path);
    }
    return STATUS_OK;
}

void storage_close(struct storage *storage)
{
    compaction_end(&storage->compaction);
    database_close(storage->overlay.changes);
    database_close(storage->database);
    folder_close(&storage->folder);
}

enum status storage_open_snapshot(struct storage *snapshot, struct storage *origin,
                                  struct error *error)
{
    snapshot->folder.lock_fd = -1;
    snapshot->read_only = true;
    snapshot->checkpoint = origin->checkpoint;
    snapshot->space = origin->space;

    /* A read-only store never changes, and what it recovered is only in its own transaction. */
    if (origin->read_only) {
        snapshot->database = origin->database;
        snapshot->overlay = origin->overlay;
        return STATUS_OK;
    }
    return database_open_snapshot(origin->database, &snapshot->database, error);
}

void storage_end_snapshot(struct storage *snapshot, struct storage *origin)
{
    if (snapshot->database != origin->database) {
        database_close(snapshot->database);
    }
    snapshot->database = NULL;
    snapshot->overlay.changes = NULL;
    origin->space.free_counted = false;
}

enum status storage_health(const struct storage *storage, struct error *error)
{
    if (storage_is_healthy(storage)) {
        return STATUS_OK;
    }
    if (storage->fault.status == STATUS_STALE || storage->fault.status == STATUS_NOTLEADER) {
        *error = storage->fault;
        return error->status;
    }
    return error_set(error, STATUS_IOERR, "storage failed: %s", storage->fault.message);
}

bool storage_apply(struct storage *storage, const struct effect *effect)
{
    space_count(&storage->space, effect);
    compaction_mirror(&storage->compaction, effect);
    if (!storage_is_healthy(storage)) {
        return false;
    }
    if (storage->overlay.changes != NULL) {
        return overlay_apply(&storage->overlay, effect, &storage->fault) == STATUS_OK;
    }
    return database_apply(storage->database, effect, &storage->fault) == STATUS_OK;
}

enum status storage_replay(struct storage *storage, struct slice effects, struct error *error)
{
    if (storage->read_only && !database_takes_effects(storage->database) &&
        storage->overlay.changes == NULL &&
        overlay_open(&storage->overlay, storage->database, error) != STATUS_OK) {
        return error->status;
    }

    struct effect effect;
    while (effect_take(&effects, &effect)) {
        if (!storage_apply(storage, &effect)) {
            return storage_health(storage, error);
        }
    }

    /* Half a commit must never reach a checkpoint. */
    if (effects.size > 0) {
        effect_fail_unknown(&storage->fault);
        return effect_fail_unknown(error);
    }
    return STATUS_OK;
}
