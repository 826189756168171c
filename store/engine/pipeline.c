#include "store/engine/pipeline.h"

#include <stdio.h>

#include "common/clock.h"
#include "common/disk.h"

static bool is_healthy(const struct pipeline *pipeline)
{
    return pipeline->fault.status == STATUS_OK;
}

enum status pipeline_health(const struct pipeline *pipeline, struct error *error)
{
    if (is_healthy(pipeline)) {
        return STATUS_OK;
    }
    if (pipeline->fault.status == STATUS_STALE) {
        *error = pipeline->fault;
        return error->status;
    }
    return error_set(error, STATUS_IOERR, "storage failed: %s", pipeline->fault.message);
}

bool pipeline_apply(struct pipeline *pipeline, const struct effect *effect)
{
    space_count(&pipeline->space, effect);
    compaction_mirror(&pipeline->compaction, effect);
    return is_healthy(pipeline) &&
           database_apply(pipeline->database, effect, &pipeline->fault) == STATUS_OK;
}

uint64_t pipeline_newest_group(const struct pipeline *pipeline)
{
    bool gathered = pipeline->gathering.size > 0 || pipeline->bypassing;
    return pipeline->sealed_group + (gathered ? 1 : 0);
}

static void run_sync(void *context)
{
    struct sync *sync = context;
    uint64_t start_us = clock_uptime_us();
    sync->status = journal_append(sync->journal, &sync->group, &sync->error);
    sync->duration_us = clock_uptime_us() - start_us;
}

static void end_sync(struct pipeline *pipeline)
{
    latencies_add(&pipeline->sync_times, pipeline->sync.duration_us);
    if (pipeline->sync.status == STATUS_OK) {
        pipeline->durable_group = pipeline->sealed_group;
    } else {
        pipeline->fault = pipeline->sync.error;
    }
}

enum status pipeline_finish_sync(struct pipeline *pipeline, struct error *error)
{
    if (pipeline_is_syncing(pipeline)) {
        thread_finish(pipeline->syncer);
        end_sync(pipeline);
        buffer_truncate(&pipeline->syncing, 0);
    }
    return pipeline_health(pipeline, error);
}

bool pipeline_is_dirty(const struct pipeline *pipeline)
{
    if (pipeline->read_only) {
        return false;
    }
    return pipeline->space.writes > 0 ||
           pipeline->checkpoint.group != pipeline_newest_group(pipeline) ||
           (pipeline->space.tight && !pipeline->freed_pages_usable);
}

static bool commit(struct pipeline *pipeline)
{
    struct checkpoint *checkpoint = &pipeline->checkpoint;
    uint64_t start_us = clock_uptime_us();
    enum status status = checkpoint_commit(pipeline->database, checkpoint, &pipeline->fault);
    latencies_add(&pipeline->checkpoint_times, clock_uptime_us() - start_us);
    return status == STATUS_OK;
}

enum status pipeline_checkpoint(struct pipeline *pipeline, struct error *error)
{
    uint64_t newest = pipeline_newest_group(pipeline);
    if (pipeline_finish_sync(pipeline, error) != STATUS_OK || !pipeline_is_dirty(pipeline)) {
        return pipeline_health(pipeline, error);
    }

    /* Pages that a commit frees serve only after the next. On a full disk, do not wait for it. */
    pipeline->checkpoint.group = newest;
    pipeline->freed_pages_usable = pipeline->space.tight;
    if (!commit(pipeline) || (pipeline->freed_pages_usable && !commit(pipeline))) {
        return pipeline_health(pipeline, error);
    }

    pipeline->durable_group = newest;
    pipeline->sealed_group = newest;
    pipeline->bypassing = false;
    buffer_truncate(&pipeline->gathering, 0);
    journal_rewind(pipeline->journal);
    space_reset(&pipeline->space, pipeline->database);
    return STATUS_OK;
}

enum status pipeline_flush(struct pipeline *pipeline, bool background, struct error *error)
{
    uint64_t newest = pipeline_newest_group(pipeline);
    if (!is_healthy(pipeline) || pipeline_is_syncing(pipeline) ||
        newest == pipeline->sealed_group) {
        return pipeline_health(pipeline, error);
    }
    if (pipeline->bypassing || !journal_has_room(pipeline->journal, pipeline->gathering.size)) {
        return pipeline_checkpoint(pipeline, error);
    }

    pipeline->sync.journal = pipeline->journal;
    pipeline->sync.group =
        (struct group){.number = newest, .effects = buffer_slice(&pipeline->gathering)};
    pipeline->sealed_group = newest;
    if (background) {
        struct buffer idle = pipeline->syncing;
        pipeline->syncing = pipeline->gathering;
        pipeline->gathering = idle;
        thread_start(pipeline->syncer, run_sync, &pipeline->sync);
    } else {
        run_sync(&pipeline->sync);
        end_sync(pipeline);
    }

    buffer_truncate(&pipeline->gathering, 0);
    return pipeline_health(pipeline, error);
}

/* From the rename on, the old file is gone, so a failure is a fault. */
static void adopt_copy(struct pipeline *pipeline)
{
    const char *path = pipeline->folder.database.text;
    compaction_end(&pipeline->compaction, &pipeline->folder);
    database_close(pipeline->database);
    pipeline->database = NULL;

    if (journal_wipe(pipeline->journal, &pipeline->fault) == STATUS_OK &&
        disk_sync_parent(path, &pipeline->fault) == STATUS_OK &&
        database_open(path, false, &pipeline->database, &pipeline->fault) == STATUS_OK) {
        space_reset(&pipeline->space, pipeline->database);
        space_admits(&pipeline->space, 0);
    }
}

enum status pipeline_switch_to_copy(struct pipeline *pipeline, struct error *error)
{
    const struct folder *folder = &pipeline->folder;
    if (pipeline->compaction.failure.status != STATUS_OK) {
        *error = pipeline->compaction.failure;
        return error->status;
    }
    if (checkpoint_commit(pipeline->compaction.copy, &pipeline->checkpoint, error) != STATUS_OK) {
        return error->status;
    }
    if (rename(folder->draft.text, folder->database.text) != 0) {
        return error_system(error, "cannot replace %s", folder->database.text);
    }
    adopt_copy(pipeline);
    return pipeline_health(pipeline, error);
}

enum status pipeline_open_snapshot(struct pipeline *snapshot, struct pipeline *origin,
                                   struct error *error)
{
    snapshot->read_only = true;
    snapshot->folder.lock_fd = -1;
    snapshot->checkpoint = origin->checkpoint;
    snapshot->space = origin->space;

    /* A read-only store never changes, and has its recovery only in its own transaction. */
    if (origin->read_only) {
        snapshot->database = origin->database;
        return STATUS_OK;
    }
    return database_open_snapshot(origin->database, &snapshot->database, error);
}

void pipeline_end_snapshot(struct pipeline *snapshot, struct pipeline *origin)
{
    if (snapshot->database != origin->database) {
        database_close(snapshot->database);
    }
    snapshot->database = NULL;
    origin->space.free_counted = false;
}

static enum status apply_group(void *context, const struct group *group, struct error *error)
{
    struct pipeline *pipeline = context;
    struct slice effects = group->effects;
    struct effect effect;

    while (effect_take(&effects, &effect)) {
        if (!pipeline_apply(pipeline, &effect)) {
            return pipeline_health(pipeline, error);
        }
    }
    if (effects.size > 0) {
        return error_set(error, STATUS_CORRUPT, "it holds an effect of an unknown form");
    }
    return STATUS_OK;
}

static enum status recover(struct pipeline *pipeline, struct error *error)
{
    struct replay replay = {
        .last_number = pipeline->checkpoint.group,
        .context = pipeline,
        .apply = apply_group,
    };
    space_reset(&pipeline->space, pipeline->database);
    if (journal_replay(pipeline->journal, &replay, error) != STATUS_OK) {
        return error->status;
    }

    memcpy(pipeline->recovery_note, replay.note, sizeof replay.note);
    pipeline->durable_group = replay.last_number;
    pipeline->sealed_group = replay.last_number;
    return pipeline_checkpoint(pipeline, error);
}

enum status pipeline_open(struct pipeline *pipeline, const char *folder, enum open_mode mode,
                          struct error *error)
{
    bool read_only = mode == OPEN_TO_READ;
    pipeline->read_only = read_only;
    if (folder_open(&pipeline->folder, folder, mode, error) != STATUS_OK ||
        database_open(pipeline->folder.database.text, read_only, &pipeline->database, error) !=
            STATUS_OK) {
        return error->status;
    }
    if (checkpoint_read(pipeline->database, &pipeline->checkpoint, error) != STATUS_OK) {
        return error_wrap(error, "%s", pipeline->folder.database.text);
    }

    uint64_t store_id = pipeline->checkpoint.store_id;
    const char *journal = pipeline->folder.journal.text;
    if (journal_open(journal, store_id, read_only, &pipeline->journal, error) != STATUS_OK ||
        thread_open(&pipeline->syncer, error) != STATUS_OK) {
        return error->status;
    }
    return recover(pipeline, error);
}

void pipeline_close(struct pipeline *pipeline)
{
    struct error ignored;
    pipeline_finish_sync(pipeline, &ignored);

    buffer_free(&pipeline->syncing);
    buffer_free(&pipeline->gathering);
    compaction_end(&pipeline->compaction, &pipeline->folder);
    thread_close(pipeline->syncer);
    journal_close(pipeline->journal);
    database_close(pipeline->database);
    folder_close(&pipeline->folder);
}
