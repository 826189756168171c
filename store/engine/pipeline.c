#include "store/engine/pipeline.h"

#include <stdio.h>

#include "common/clock.h"
#include "common/disk.h"

/* A shared log takes commits of any size, and their buffers should not stay that large. */
#define COMMIT_KEEP_BYTES (4 * JOURNAL_COMMIT_BYTES_MAX)

static bool is_healthy(const struct pipeline *pipeline)
{
    return pipeline->fault.status == STATUS_OK;
}

enum status pipeline_health(const struct pipeline *pipeline, struct error *error)
{
    if (is_healthy(pipeline)) {
        return STATUS_OK;
    }
    if (pipeline->fault.status == STATUS_STALE || pipeline->fault.status == STATUS_NOTLEADER) {
        *error = pipeline->fault;
        return error->status;
    }
    return error_set(error, STATUS_IOERR, "storage failed: %s", pipeline->fault.message);
}

bool pipeline_apply(struct pipeline *pipeline, const struct effect *effect)
{
    space_count(&pipeline->space, effect);
    compaction_mirror(&pipeline->compaction, effect);
    if (!is_healthy(pipeline)) {
        return false;
    }
    if (pipeline->overlay != NULL) {
        return overlay_apply(pipeline->overlay, effect, &pipeline->fault) == STATUS_OK;
    }
    return database_apply(pipeline->database, effect, &pipeline->fault) == STATUS_OK;
}

enum status pipeline_apply_commit(struct pipeline *pipeline, const struct commit *commit,
                                  struct error *error)
{
    struct slice effects = commit->effects;
    struct effect effect;
    while (effect_take(&effects, &effect)) {
        if (!pipeline_apply(pipeline, &effect)) {
            return pipeline_health(pipeline, error);
        }
    }

    /* Half a commit must never reach a checkpoint. */
    if (effects.size > 0) {
        effect_fail_unknown(&pipeline->fault);
        return effect_fail_unknown(error);
    }
    return STATUS_OK;
}

static bool has_gathered(const struct pipeline *pipeline)
{
    return pipeline->gathering.size > 0 || pipeline->bypassing;
}

uint64_t pipeline_newest_commit(const struct pipeline *pipeline)
{
    return pipeline->sealed_commit + (has_gathered(pipeline) ? 1 : 0);
}

uint64_t pipeline_newest_round(const struct pipeline *pipeline)
{
    return pipeline->sealed_round + (has_gathered(pipeline) || pipeline->in_doubt ? 1 : 0);
}

bool pipeline_log_admits(const struct pipeline *pipeline, struct write_demand demand,
                         struct error *refusal)
{
    const struct commit_log *log = &pipeline->log;
    demand.pending_bytes = pipeline->gathering.size;
    return pipeline->duty != DUTY_LEADER || log->admit(log->context, demand, refusal) == STATUS_OK;
}

static enum status append_to_journal(void *journal, const struct commit *commit,
                                     struct error *error)
{
    return journal_append(journal, commit, error);
}

static void run_sync(void *context)
{
    struct sync *sync = context;
    uint64_t start_us = clock_uptime_us();
    sync->status = sync->log.append(sync->log.context, &sync->commit, &sync->error);
    sync->duration_us = clock_uptime_us() - start_us;
}

static void end_sync(struct pipeline *pipeline)
{
    latencies_add(&pipeline->sync_times, pipeline->sync.duration_us);
    if (pipeline->sync.status == STATUS_OK) {
        pipeline->durable_commit = pipeline->sealed_commit;
        pipeline->durable_link = pipeline->sync.commit.link;
        pipeline->durable_round = pipeline->sealed_round;
    } else if (is_healthy(pipeline)) {
        pipeline->fault = pipeline->sync.error;
    }
}

enum status pipeline_finish_sync(struct pipeline *pipeline, struct error *error)
{
    if (pipeline_is_syncing(pipeline)) {
        thread_finish(pipeline->syncer);
        pipeline->syncer_is_busy = false;
        end_sync(pipeline);
        buffer_reset(&pipeline->syncing, COMMIT_KEEP_BYTES);
    }
    return pipeline_health(pipeline, error);
}

static void seal(struct pipeline *pipeline)
{
    struct slice effects = buffer_slice(&pipeline->gathering);
    bool is_linked = pipeline->duty == DUTY_LEADER && effects.size > 0;

    pipeline->sealed_commit = pipeline_newest_commit(pipeline);
    pipeline->sealed_round++;
    pipeline->in_doubt = false;
    pipeline->sync.log = pipeline->log;
    pipeline->sync.commit = (struct commit){
        .number = pipeline->sealed_commit,
        .effects = effects,
        .link = is_linked ? commit_link(pipeline->durable_link, effects) : pipeline->durable_link,
    };
}

static void append(struct pipeline *pipeline, bool background)
{
    seal(pipeline);
    if (background) {
        struct buffer idle = pipeline->syncing;
        pipeline->syncing = pipeline->gathering;
        pipeline->gathering = idle;
        pipeline->syncer_is_busy = true;
        thread_start(pipeline->syncer, run_sync, &pipeline->sync);
    } else {
        run_sync(&pipeline->sync);
        end_sync(pipeline);
    }
    buffer_reset(&pipeline->gathering, COMMIT_KEEP_BYTES);
}

static bool needs_round(const struct pipeline *pipeline)
{
    return is_healthy(pipeline) && pipeline_newest_round(pipeline) != pipeline->sealed_round;
}

/* Nothing comes before its first commit, so a shard that never had one can still be seeded. */
static uint64_t origin_at(const struct pipeline *pipeline, uint64_t commit)
{
    return commit == 0 ? 0 : pipeline->origin;
}

bool pipeline_is_dirty(const struct pipeline *pipeline)
{
    if (pipeline->read_only) {
        return false;
    }
    return pipeline->space.writes > 0 ||
           pipeline->checkpoint.commit != pipeline_newest_commit(pipeline) ||
           pipeline->checkpoint.origin != origin_at(pipeline, pipeline->durable_commit) ||
           (pipeline->space.tight && !pipeline->freed_pages_usable);
}

static bool commit(struct pipeline *pipeline)
{
    struct checkpoint *checkpoint = &pipeline->checkpoint;
    uint64_t start_us = clock_uptime_us();
    enum status status = checkpoint_save(pipeline->database, checkpoint, &pipeline->fault);
    latencies_add(&pipeline->checkpoint_times, clock_uptime_us() - start_us);
    return status == STATUS_OK;
}

static void start_from_checkpoint(struct pipeline *pipeline)
{
    pipeline->sealed_round = pipeline_newest_round(pipeline);
    pipeline->durable_round = pipeline->sealed_round;
    pipeline->durable_commit = pipeline->checkpoint.commit;
    pipeline->sealed_commit = pipeline->checkpoint.commit;
    pipeline->durable_link = pipeline->checkpoint.link;
    pipeline->bypassing = false;
    pipeline->in_doubt = false;
    buffer_truncate(&pipeline->gathering, 0);
    space_reset(&pipeline->space, pipeline->database);
}

enum status pipeline_checkpoint(struct pipeline *pipeline, struct error *error)
{
    /* A leader's checkpoint must hold nothing that its followers could miss. */
    pipeline_finish_sync(pipeline, error);
    if (pipeline->duty == DUTY_LEADER && needs_round(pipeline)) {
        append(pipeline, false);
    }
    if (!is_healthy(pipeline) || !pipeline_is_dirty(pipeline)) {
        return pipeline_health(pipeline, error);
    }

    pipeline->checkpoint.commit = pipeline_newest_commit(pipeline);
    pipeline->checkpoint.origin = origin_at(pipeline, pipeline->checkpoint.commit);
    pipeline->checkpoint.link = pipeline->durable_link;

    /* Pages that a commit frees serve only after the next. On a full disk, do not wait for it. */
    pipeline->freed_pages_usable = pipeline->space.tight;
    if (!commit(pipeline) || (pipeline->freed_pages_usable && !commit(pipeline))) {
        return pipeline_health(pipeline, error);
    }
    start_from_checkpoint(pipeline);
    journal_rewind(pipeline->journal);
    return STATUS_OK;
}

enum status pipeline_flush(struct pipeline *pipeline, bool background, struct error *error)
{
    if (pipeline_is_syncing(pipeline) || !needs_round(pipeline)) {
        return pipeline_health(pipeline, error);
    }
    if (pipeline->duty == DUTY_ALONE &&
        (pipeline->bypassing || !journal_has_room(pipeline->journal, pipeline->gathering.size))) {
        return pipeline_checkpoint(pipeline, error);
    }
    append(pipeline, background);
    return pipeline_health(pipeline, error);
}

enum status pipeline_follow(struct pipeline *pipeline, bool *went_back, struct error *error)
{
    if (pipeline_finish_sync(pipeline, error) == STATUS_NOTLEADER) {
        pipeline->fault.status = STATUS_OK;
    }

    pipeline->duty = DUTY_FOLLOWER;
    *went_back = pipeline_newest_commit(pipeline) != pipeline->durable_commit;
    if (!*went_back) {
        pipeline->in_doubt = false;
        pipeline->durable_round = ++pipeline->sealed_round;
    } else if (is_healthy(pipeline) &&
               database_abort(pipeline->database, &pipeline->fault) == STATUS_OK) {
        start_from_checkpoint(pipeline);
    }
    return pipeline_health(pipeline, error);
}

/* From the rename on, the old file is gone, so a failure is a fault. */
static void adopt_copy(struct pipeline *pipeline)
{
    const char *path = pipeline->folder.database.text;
    compaction_end(&pipeline->compaction, &pipeline->folder);
    bool is_durable = journal_wipe(pipeline->journal, &pipeline->fault) == STATUS_OK &&
                      disk_sync_parent(path, &pipeline->fault) == STATUS_OK;

    /* Only now, as writes are slow while its space is freed. */
    database_discard(pipeline->database);
    pipeline->database = NULL;
    if (is_durable &&
        database_open(path, false, &pipeline->database, &pipeline->fault) == STATUS_OK) {
        pipeline->origin = pipeline->checkpoint.origin;
        start_from_checkpoint(pipeline);
        space_would_admit(&pipeline->space, WRITE_DATA, 0);
    }
}

enum status pipeline_switch_to_copy(struct pipeline *pipeline, struct checkpoint checkpoint,
                                    struct error *error)
{
    const struct folder *folder = &pipeline->folder;
    if (pipeline->compaction.failure.status != STATUS_OK) {
        *error = pipeline->compaction.failure;
        return error->status;
    }
    if (checkpoint_save(pipeline->compaction.copy, &checkpoint, error) != STATUS_OK ||
        database_fill_out(pipeline->compaction.copy, error) != STATUS_OK) {
        return error->status;
    }
    if (rename(folder->draft.text, folder->database.text) != 0) {
        return error_system(error, "cannot replace %s", folder->database.text);
    }
    pipeline->checkpoint = checkpoint;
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
        snapshot->overlay = origin->overlay;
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
    snapshot->overlay = NULL;
    origin->space.free_counted = false;
}

static enum status replay_commit(void *context, const struct commit *commit, struct error *error)
{
    struct pipeline *pipeline = context;
    if (!database_takes_effects(pipeline->database) && pipeline->overlay == NULL &&
        overlay_open(pipeline->database, &pipeline->overlay, error) != STATUS_OK) {
        return error->status;
    }
    return pipeline_apply_commit(pipeline, commit, error);
}

static enum status recover(struct pipeline *pipeline, struct error *error)
{
    struct replay replay = {
        .last_number = pipeline->checkpoint.commit,
        .context = pipeline,
        .apply = replay_commit,
    };
    space_reset(&pipeline->space, pipeline->database);
    if (journal_replay(pipeline->journal, &replay, error) != STATUS_OK) {
        return error->status;
    }

    memcpy(pipeline->recovery_note, replay.note, sizeof replay.note);
    pipeline->origin = pipeline->checkpoint.origin;
    pipeline->durable_link = pipeline->checkpoint.link;
    pipeline->durable_commit = replay.last_number;
    pipeline->sealed_commit = replay.last_number;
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
    pipeline->log = (struct commit_log){.context = pipeline->journal, .append = append_to_journal};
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
    overlay_close(pipeline->overlay);
    database_close(pipeline->database);
    folder_close(&pipeline->folder);
}
