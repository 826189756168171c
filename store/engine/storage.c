#include "store/engine/storage.h"

#include <assert.h>
#include <stdio.h>

#include "common/disk.h"

static enum status read_saved(struct storage *storage, struct error *error)
{
    if (!storage->read_only) {
        database_close(storage->saved);
        storage->saved = NULL;
        if (database_open_snapshot(storage->database, &storage->saved, error) != STATUS_OK) {
            return error->status;
        }
    }
    memtable_rebase(&storage->recent, storage->saved);
    space_reset(&storage->space, storage->saved, &storage->recent);
    return STATUS_OK;
}

enum status storage_open(struct storage *storage, const char *folder, enum open_mode mode,
                         struct error *error)
{
    const char *path = storage->folder.database.text;
    storage->read_only = mode == OPEN_TO_READ;
    if (folder_open(&storage->folder, folder, mode, error) != STATUS_OK ||
        database_open(path, storage->read_only,
                      storage->read_only ? &storage->saved : &storage->database,
                      error) != STATUS_OK) {
        return error->status;
    }
    if (read_saved(storage, error) != STATUS_OK ||
        checkpoint_read(storage->saved, &storage->checkpoint, error) != STATUS_OK) {
        return error_wrap(error, "%s", path);
    }
    return STATUS_OK;
}

void storage_close(struct storage *storage)
{
    compaction_end(&storage->compaction);
    memtable_clear(&storage->recent);
    memtable_clear(&storage->frozen);
    database_close(storage->saved);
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

    /* A read-only store never changes, and what it recovered is only in its memtable. */
    if (origin->read_only) {
        snapshot->recent.older = &origin->recent;
        return STATUS_OK;
    }
    enum status status = database_open_snapshot(origin->database, &snapshot->saved, error);
    snapshot->recent.database = snapshot->saved;
    return status;
}

void storage_end_snapshot(struct storage *snapshot, struct storage *origin)
{
    database_close(snapshot->saved);
    snapshot->saved = NULL;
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

bool storage_apply(struct storage *storage, const struct effect *effect, struct stored_row *before)
{
    return storage_is_healthy(storage) &&
           memtable_apply(&storage->recent, effect, before, &storage->fault) == STATUS_OK;
}

enum status storage_replay(struct storage *storage, struct slice effects, struct error *error)
{
    struct effect effect;
    storage->largest_change_bytes = larger(storage->largest_change_bytes, effects.size);
    while (effect_take(&effects, &effect)) {
        if (!storage_apply(storage, &effect, &(struct stored_row){0})) {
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

void storage_freeze(struct storage *storage)
{
    assert(!storage_has_frozen(storage));
    space_freeze(&storage->space);
    storage->largest_change_bytes = 0;
    storage->frozen = storage->recent;
    storage->recent = (struct memtable){.older = &storage->frozen};
}

void storage_drop_frozen(struct storage *storage)
{
    memtable_clear(&storage->frozen);
    read_saved(storage, &storage->fault);
}

void storage_roll_back(struct storage *storage)
{
    memtable_clear(&storage->recent);
    storage_drop_frozen(storage);
}

/* From the rename on, the old file is gone, so a failure is a fault. */
static void adopt_copy(struct storage *storage)
{
    const struct folder *folder = &storage->folder;
    struct database *old = storage->database;
    database_close(storage->saved);
    storage->saved = NULL;
    storage->database = storage->compaction.copy;
    storage->compaction.copy = NULL;

    bool is_durable = read_saved(storage, &storage->fault) == STATUS_OK &&
                      folder_adopt_draft_lock(folder, &storage->fault) == STATUS_OK &&
                      disk_sync_parent(folder->database.text, &storage->fault) == STATUS_OK;

    /* The old file must stay whole while it may come back, and go at once if its space is needed.
     */
    if (is_durable && space_admits(&storage->space, WRITE_DATA, 0)) {
        database_discard(old);
    } else {
        database_close(old);
    }
}

enum status storage_switch_to_copy(struct storage *storage, const struct checkpoint *checkpoint,
                                   struct error *error)
{
    const struct folder *folder = &storage->folder;
    if (storage->compaction.failure.status != STATUS_OK) {
        *error = storage->compaction.failure;
        return error->status;
    }
    if (checkpoint_save(storage->compaction.copy, checkpoint, error) != STATUS_OK ||
        database_extend_file(storage->compaction.copy, error) != STATUS_OK) {
        return error->status;
    }
    if (rename(folder->draft.text, folder->database.text) != 0) {
        return error_system(error, "cannot replace %s", folder->database.text);
    }
    storage->checkpoint = *checkpoint;
    adopt_copy(storage);
    return storage_health(storage, error);
}
