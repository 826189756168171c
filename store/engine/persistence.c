#include "store/engine/persistence.h"

#include <assert.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/disk.h"

static struct position position_of(const struct checkpoint *checkpoint)
{
    return (struct position){checkpoint->origin, checkpoint->commit, checkpoint->link};
}

static bool needs_round(const struct persistence *persistence)
{
    return storage_is_healthy(&persistence->storage) && commit_log_needs_round(&persistence->log);
}

enum status persistence_flush(struct persistence *persistence, bool background, struct error *error)
{
    if (commit_log_is_syncing(&persistence->log) || !needs_round(persistence)) {
        return storage_health(&persistence->storage, error);
    }
    if (!commit_log_has_room(&persistence->log)) {
        return persistence_checkpoint(persistence, error);
    }
    commit_log_sync(&persistence->log, background, &persistence->storage.fault);
    return storage_health(&persistence->storage, error);
}

enum status persistence_finish_sync(struct persistence *persistence, struct error *error)
{
    commit_log_finish_sync(&persistence->log, &persistence->storage.fault);
    return storage_health(&persistence->storage, error);
}

bool persistence_is_dirty(const struct persistence *persistence)
{
    const struct storage *storage = &persistence->storage;
    if (storage->read_only) {
        return false;
    }
    return storage->space.writes > 0 ||
           storage->checkpoint.commit != commit_log_newest(&persistence->log).commit ||
           storage->checkpoint.origin != commit_log_durable(&persistence->log).origin ||
           (storage->space.tight && !persistence->freed_pages_usable);
}

static bool save_checkpoint(struct persistence *persistence)
{
    struct storage *storage = &persistence->storage;
    uint64_t start_us = clock_uptime_us();
    enum status status = checkpoint_save(storage->database, &storage->checkpoint, &storage->fault);
    histogram_add(&persistence->checkpoint_times, SYNC_BOUNDS_US, clock_uptime_us() - start_us, 1);
    return status == STATUS_OK;
}

static void start_from_checkpoint(struct persistence *persistence)
{
    struct storage *storage = &persistence->storage;
    commit_log_restart(&persistence->log, storage->checkpoint.commit, storage->checkpoint.link);
    space_reset(&storage->space, storage->database);
}

enum status persistence_checkpoint(struct persistence *persistence, struct error *error)
{
    struct storage *storage = &persistence->storage;
    struct commit_log *log = &persistence->log;

    /* A leader's checkpoint must hold nothing that its followers could miss. */
    commit_log_finish_sync(log, &storage->fault);
    if (log->role == LOG_LEADER && needs_round(persistence)) {
        commit_log_sync(log, false, &storage->fault);
    }
    if (!storage_is_healthy(storage) || !persistence_is_dirty(persistence)) {
        return storage_health(storage, error);
    }

    struct position newest = commit_log_newest(log);
    assert(log->role == LOG_SINGLE || position_equal(newest, commit_log_durable(log)));
    storage->checkpoint.commit = newest.commit;
    storage->checkpoint.origin = newest.origin;
    storage->checkpoint.link = newest.link;

    /* LMDB reuses the pages that a save frees only after the next. A full disk needs them now. */
    persistence->freed_pages_usable = storage->space.tight;
    if (!save_checkpoint(persistence) ||
        (persistence->freed_pages_usable && !save_checkpoint(persistence))) {
        return storage_health(storage, error);
    }
    start_from_checkpoint(persistence);
    journal_rewind(persistence->journal);
    return STATUS_OK;
}

enum status persistence_follow(struct persistence *persistence, bool *rolled_back,
                               struct error *error)
{
    struct storage *storage = &persistence->storage;
    if (persistence_finish_sync(persistence, error) == STATUS_NOTLEADER) {
        storage->fault.status = STATUS_OK;
    }

    *rolled_back = commit_log_follow(&persistence->log);
    if (*rolled_back && storage_is_healthy(storage) &&
        database_abort(storage->database, &storage->fault) == STATUS_OK) {
        start_from_checkpoint(persistence);
    }
    return storage_health(storage, error);
}

enum status persistence_apply(struct persistence *persistence, uint64_t origin,
                              const struct commit *commit, struct error *error)
{
    assert(persistence->log.role == LOG_FOLLOWER);
    assert(commit->number == commit_log_durable(&persistence->log).commit + 1);
    if (storage_replay(&persistence->storage, commit->effects, error) != STATUS_OK) {
        return error->status;
    }
    commit_log_move_to(&persistence->log, (struct position){origin, commit->number, commit->link});
    return STATUS_OK;
}

/* From the rename on, the old file is gone, so a failure is a fault. */
static void adopt_copy(struct persistence *persistence)
{
    struct storage *storage = &persistence->storage;
    const char *path = storage->folder.database.text;
    compaction_end(&storage->compaction);
    bool is_durable = journal_wipe(persistence->journal, &storage->fault) == STATUS_OK &&
                      disk_sync_parent(path, &storage->fault) == STATUS_OK;

    /* Only now, as writes are slow while its space is freed. */
    database_discard(storage->database);
    storage->database = NULL;
    if (is_durable &&
        database_open(path, false, &storage->database, &storage->fault) == STATUS_OK) {
        start_from_checkpoint(persistence);
        commit_log_move_to(&persistence->log, position_of(&storage->checkpoint));
        space_admits(&storage->space, WRITE_DATA, 0);
    }
}

enum status persistence_switch_to_copy(struct persistence *persistence,
                                       struct checkpoint checkpoint, struct error *error)
{
    struct storage *storage = &persistence->storage;
    const struct folder *folder = &storage->folder;
    if (storage->compaction.failure.status != STATUS_OK) {
        *error = storage->compaction.failure;
        return error->status;
    }
    if (checkpoint_save(storage->compaction.copy, &checkpoint, error) != STATUS_OK ||
        database_extend_file(storage->compaction.copy, error) != STATUS_OK) {
        return error->status;
    }
    if (rename(folder->draft.text, folder->database.text) != 0) {
        return error_system(error, "cannot replace %s", folder->database.text);
    }
    storage->checkpoint = checkpoint;
    adopt_copy(persistence);
    return storage_health(storage, error);
}

static enum status replay_commit(void *storage, const struct commit *commit, struct error *error)
{
    return storage_replay(storage, commit->effects, error);
}

static enum status recover(struct persistence *persistence, struct error *error)
{
    struct storage *storage = &persistence->storage;
    struct position position = position_of(&storage->checkpoint);
    struct replay replay = {
        .last_number = position.commit,
        .context = storage,
        .apply = replay_commit,
    };
    space_reset(&storage->space, storage->database);
    if (journal_replay(persistence->journal, &replay, error) != STATUS_OK) {
        return error->status;
    }

    memcpy(persistence->recovery_note, replay.note, sizeof replay.note);
    position.commit = replay.last_number;
    commit_log_move_to(&persistence->log, position);
    return persistence_checkpoint(persistence, error);
}

enum status persistence_open(struct persistence *persistence, const char *folder,
                             enum open_mode mode, struct error *error)
{
    struct storage *storage = &persistence->storage;
    if (storage_open(storage, folder, mode, error) != STATUS_OK ||
        journal_open(storage->folder.journal.text, storage->checkpoint.store_id, storage->read_only,
                     &persistence->journal, error) != STATUS_OK ||
        commit_log_open(&persistence->log, journal_backend(persistence->journal), error) !=
            STATUS_OK) {
        return error->status;
    }
    return recover(persistence, error);
}

void persistence_close(struct persistence *persistence)
{
    commit_log_close(&persistence->log);
    journal_close(persistence->journal);
    storage_close(&persistence->storage);
}
