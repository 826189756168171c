/* Opening and closing a store, and making its changes durable. */
#include "store/store.h"

#include <stdlib.h>

#include "store/model/files/summary.h"
#include "store/state.h"

static enum open_mode mode_of(const struct store_options *options)
{
    if (options->read_only) {
        return OPEN_TO_READ;
    }
    return options->to_build ? OPEN_TO_BUILD : OPEN_TO_SERVE;
}

/* A replica that took changes on its own would part from its shard, and nobody would know. */
static enum status take_duty(struct store *store, const struct store_options *options,
                             struct error *error)
{
    struct pipeline *pipeline = &store->engine.pipeline;
    if (options->in_shard) {
        pipeline->duty = DUTY_FOLLOWER;
        return replica_load_clocks(store, false, error);
    }
    if (options->read_only) {
        return STATUS_OK;
    }
    if (pipeline->origin == 0) {
        return store_raise_format(store, error);
    }
    return error_set(error, STATUS_CONFLICT,
                     "%s is the replica of a shard; start it with --etcd and --shard, or with "
                     "--read-only to take a backup that a single broker can restore",
                     options->folder);
}

struct store *store_allocate(void)
{
    struct store *store = calloc(1, sizeof *store);
    if (store != NULL) {
        store->change = (struct change){
            .engine = &store->engine,
            .bodies = &store->bodies,
            .zones = &store->zones,
            .summaries = &store->summaries,
        };
    }
    return store;
}

enum status store_open(const struct store_options *options, struct store **opened,
                       struct error *error)
{
    struct store *store = store_allocate();
    if (store == NULL) {
        return error_no_memory(error);
    }

    enum status status = engine_open(&store->engine, options->folder, mode_of(options), error);
    if (status == STATUS_OK) {
        engine_begin(&store->engine);
        timeline_load(store, options->now, options->boot_id);
        status = engine_end(&store->engine, error);
    }
    if (status == STATUS_OK) {
        status = take_duty(store, options, error);
    }
    if (status != STATUS_OK) {
        store_abandon(store);
        return status;
    }

    *opened = store;
    return STATUS_OK;
}

const char *store_recovery_note(const struct store *store)
{
    const char *note = store->engine.pipeline.recovery_note;
    return note[0] == '\0' ? NULL : note;
}

enum status store_close(struct store *store, struct error *error)
{
    enum status status = store_checkpoint(store, error);
    store_abandon(store);
    return status;
}

void store_drop_caches(struct store *store)
{
    summaries_free(&store->change);
    bodies_free(&store->change);
    zones_drop_count(&store->change);
}

void store_abandon(struct store *store)
{
    store_drop_caches(store);
    buffer_free(&store->change.meta_bytes);
    buffer_free(&store->change.index_list);
    buffer_free(&store->change.record_list);
    buffer_free(&store->change.record_bytes);
    engine_close(&store->engine);
    free(store);
}

uint64_t store_folder_format(const struct store *store)
{
    return store->engine.pipeline.folder.format;
}

enum status store_raise_format(struct store *store, struct error *error)
{
    enum status status = folder_raise_format(&store->engine.pipeline.folder, error);
    store->change.writes_format_2 = status == STATUS_OK;
    return status;
}

uint64_t store_id(const struct store *store)
{
    return store->engine.pipeline.checkpoint.store_id;
}

uint64_t store_history_id(const struct store *store)
{
    uint64_t origin = store->engine.pipeline.checkpoint.origin;
    return origin != 0 ? origin : store_id(store);
}

bool store_is_read_only(const struct store *store)
{
    return store->engine.pipeline.read_only;
}

uint64_t store_newest_round(const struct store *store)
{
    return pipeline_newest_round(&store->engine.pipeline);
}

uint64_t store_durable_round(const struct store *store)
{
    return store->engine.pipeline.durable_round;
}

/* Once a commit is enough for the timeline, as a commit is kept or lost whole. */
static enum status complete_commit(struct store *store, struct error *error)
{
    if (!store->timeline_changed) {
        return STATUS_OK;
    }

    engine_begin(&store->engine);
    change_classify(&store->change, WRITE_CLEANUP);
    timeline_save(store);
    enum status status = engine_end(&store->engine, error);
    store->timeline_changed = status != STATUS_OK;
    return status;
}

enum status store_flush(struct store *store, enum flush_mode mode, struct error *error)
{
    struct pipeline *pipeline = &store->engine.pipeline;
    if (pipeline_is_syncing(pipeline)) {
        return pipeline_health(pipeline, error);
    }
    if (complete_commit(store, error) != STATUS_OK) {
        return error->status;
    }
    return pipeline_flush(pipeline, mode == FLUSH_BACKGROUND, error);
}

int store_sync_fd(const struct store *store)
{
    return thread_fd(store->engine.pipeline.syncer);
}

enum status store_finish_sync(struct store *store, struct error *error)
{
    return pipeline_finish_sync(&store->engine.pipeline, error);
}

bool store_is_dirty(const struct store *store)
{
    return pipeline_is_dirty(&store->engine.pipeline);
}

enum status store_checkpoint(struct store *store, struct error *error)
{
    if (complete_commit(store, error) != STATUS_OK) {
        return error->status;
    }
    return pipeline_checkpoint(&store->engine.pipeline, error);
}
