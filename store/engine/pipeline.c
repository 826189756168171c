#include "store/engine/pipeline.h"

#include <assert.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/disk.h"

static struct position position_of(const struct checkpoint *checkpoint)
{
    return (struct position){checkpoint->origin, checkpoint->commit, checkpoint->link};
}

static bool needs_round(const struct pipeline *pipeline)
{
    return storage_is_healthy(&pipeline->storage) && commit_log_needs_round(&pipeline->log);
}

enum status pipeline_flush(struct pipeline *pipeline, bool background, struct error *error)
{
    if (commit_log_is_syncing(&pipeline->log) || !needs_round(pipeline)) {
        return storage_health(&pipeline->storage, error);
    }
    if (!commit_log_has_room(&pipeline->log)) {
        return pipeline_checkpoint(pipeline, error);
    }
    commit_log_sync(&pipeline->log, background, &pipeline->storage.fault);
    return storage_health(&pipeline->storage, error);
}

enum status pipeline_finish_sync(struct pipeline *pipeline, struct error *error)
{
    commit_log_finish_sync(&pipeline->log, &pipeline->storage.fault);
    return storage_health(&pipeline->storage, error);
}

bool pipeline_is_dirty(const struct pipeline *pipeline)
{
    const struct storage *storage = &pipeline->storage;
    if (storage->read_only) {
        return false;
    }
    return storage->space.writes > 0 ||
           storage->checkpoint.commit != commit_log_newest(&pipeline->log).commit ||
           storage->checkpoint.origin != commit_log_durable(&pipeline->log).origin ||
           (storage->space.tight && !pipeline->freed_pages_usable);
}

static bool save_checkpoint(struct pipeline *pipeline)
{
    struct storage *storage = &pipeline->storage;
    uint64_t start_us = clock_uptime_us();
    enum status status = checkpoint_save(storage->database, &storage->checkpoint, &storage->fault);
    latencies_add(&pipeline->checkpoint_times, clock_uptime_us() - start_us);
    return status == STATUS_OK;
}

static void start_from_checkpoint(struct pipeline *pipeline)
{
    struct storage *storage = &pipeline->storage;
    commit_log_restart(&pipeline->log, storage->checkpoint.commit, storage->checkpoint.link);
    space_reset(&storage->space, storage->database);
}

enum status pipeline_checkpoint(struct pipeline *pipeline, struct error *error)
{
    struct storage *storage = &pipeline->storage;
    struct commit_log *log = &pipeline->log;

    /* A leader's checkpoint must hold nothing that its followers could miss. */
    commit_log_finish_sync(log, &storage->fault);
    if (log->role == LOG_LEADER && needs_round(pipeline)) {
        commit_log_sync(log, false, &storage->fault);
    }
    if (!storage_is_healthy(storage) || !pipeline_is_dirty(pipeline)) {
        return storage_health(storage, error);
    }

    struct position newest = commit_log_newest(log);
    assert(log->role == LOG_SINGLE || position_equal(newest, commit_log_durable(log)));
    storage->checkpoint.commit = newest.commit;
    storage->checkpoint.origin = newest.origin;
    storage->checkpoint.link = newest.link;

    /* LMDB reuses the pages that a save frees only after the next. A full disk needs them now. */
    pipeline->freed_pages_usable = storage->space.tight;
    if (!save_checkpoint(pipeline) ||
        (pipeline->freed_pages_usable && !save_checkpoint(pipeline))) {
        return storage_health(storage, error);
    }
    start_from_checkpoint(pipeline);
    journal_rewind(pipeline->journal);
    return STATUS_OK;
}

enum status pipeline_follow(struct pipeline *pipeline, bool *rolled_back, struct error *error)
{
    struct storage *storage = &pipeline->storage;
    if (pipeline_finish_sync(pipeline, error) == STATUS_NOTLEADER) {
        storage->fault.status = STATUS_OK;
    }

    *rolled_back = commit_log_follow(&pipeline->log);
    if (*rolled_back && storage_is_healthy(storage) &&
        database_abort(storage->database, &storage->fault) == STATUS_OK) {
        start_from_checkpoint(pipeline);
    }
    return storage_health(storage, error);
}

enum status pipeline_apply(struct pipeline *pipeline, uint64_t origin, const struct commit *commit,
                           struct error *error)
{
    assert(pipeline->log.role == LOG_FOLLOWER);
    assert(commit->number == commit_log_durable(&pipeline->log).commit + 1);
    if (storage_replay(&pipeline->storage, commit->effects, error) != STATUS_OK) {
        return error->status;
    }
    commit_log_move_to(&pipeline->log, (struct position){origin, commit->number, commit->link});
    return STATUS_OK;
}

/* From the rename on, the old file is gone, so a failure is a fault. */
static void adopt_copy(struct pipeline *pipeline)
{
    struct storage *storage = &pipeline->storage;
    const char *path = storage->folder.database.text;
    compaction_end(&storage->compaction);
    bool is_durable = journal_wipe(pipeline->journal, &storage->fault) == STATUS_OK &&
                      disk_sync_parent(path, &storage->fault) == STATUS_OK;

    /* Only now, as writes are slow while its space is freed. */
    database_discard(storage->database);
    storage->database = NULL;
    if (is_durable &&
        database_open(path, false, &storage->database, &storage->fault) == STATUS_OK) {
        start_from_checkpoint(pipeline);
        commit_log_move_to(&pipeline->log, position_of(&storage->checkpoint));
        space_admits(&storage->space, WRITE_DATA, 0);
    }
}

enum status pipeline_switch_to_copy(struct pipeline *pipeline, struct checkpoint checkpoint,
                                    struct error *error)
{
    struct storage *storage = &pipeline->storage;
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
    adopt_copy(pipeline);
    return storage_health(storage, error);
}

static enum status replay_commit(void *storage, const struct commit *commit, struct error *error)
{
    return storage_replay(storage, commit->effects, error);
}

static enum status recover(struct pipeline *pipeline, struct error *error)
{
    struct storage *storage = &pipeline->storage;
    struct position position = position_of(&storage->checkpoint);
    struct replay replay = {
        .last_number = position.commit,
        .context = storage,
        .apply = replay_commit,
    };
    space_reset(&storage->space, storage->database);
    if (journal_replay(pipeline->journal, &replay, error) != STATUS_OK) {
        return error->status;
    }

    memcpy(pipeline->recovery_note, replay.note, sizeof replay.note);
    position.commit = replay.last_number;
    commit_log_move_to(&pipeline->log, position);
    return pipeline_checkpoint(pipeline, error);
}

enum status pipeline_open(struct pipeline *pipeline, const char *folder, enum open_mode mode,
                          struct error *error)
{
    struct storage *storage = &pipeline->storage;
    if (storage_open(storage, folder, mode, error) != STATUS_OK ||
        journal_open(storage->folder.journal.text, storage->checkpoint.store_id, storage->read_only,
                     &pipeline->journal, error) != STATUS_OK ||
        commit_log_open(&pipeline->log, journal_backend(pipeline->journal), error) != STATUS_OK) {
        return error->status;
    }
    return recover(pipeline, error);
}

void pipeline_close(struct pipeline *pipeline)
{
    commit_log_close(&pipeline->log);
    journal_close(pipeline->journal);
    storage_close(&pipeline->storage);
}
