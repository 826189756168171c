#include "store/store.h"

#include <assert.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/disk.h"
#include "store/engine/checksum.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

#define SCRATCH_KEEP_BYTES (4 * MIB)
#define SMALL_BLOCK_BYTES  (64 * KIB)
#define BULK_CHANGE_BYTES  (512 * KIB)

#define BOOT_ID_PATH      "/proc/sys/kernel/random/boot_id"
#define BOOT_ID_BYTES_MAX 64

struct moment store_moment_now(void)
{
    return (struct moment){.wall_us = clock_wall_us(), .uptime_us = clock_uptime_us()};
}

uint64_t store_boot_id(void)
{
    struct buffer text = {0};
    struct error ignored;
    bool known = disk_read_file(BOOT_ID_PATH, BOOT_ID_BYTES_MAX, &text, &ignored) == STATUS_OK;
    uint64_t boot_id = known && text.size > 0 ? XXH3_64bits(text.data, text.size) : 0;
    buffer_free(&text);
    return boot_id;
}

static void code_timeline(struct codec *codec, void *subject)
{
    struct store *store = subject;
    struct timeline *timeline = &store->timeline;
    codec_number(codec, &store->change.last_time);
    codec_number(codec, &store->change.last_id);
    codec_number(codec, &timeline->steady_us);
    codec_number(codec, &timeline->moment.wall_us);
    codec_number(codec, &timeline->moment.uptime_us);
    codec_number(codec, &timeline->boot_id);
}

static uint64_t elapsed(uint64_t from, uint64_t to)
{
    return to > from ? to - from : 0;
}

void timeline_load(struct store *store, struct moment now, uint64_t boot_id)
{
    struct timeline *timeline = &store->timeline;
    if (row_load(&store->change, key_timeline(), code_timeline, store)) {
        bool same_boot = boot_id != 0 && boot_id == timeline->boot_id &&
                         now.uptime_us >= timeline->moment.uptime_us;
        timeline->steady_us += same_boot ? elapsed(timeline->moment.uptime_us, now.uptime_us)
                                         : elapsed(timeline->moment.wall_us, now.wall_us);
    }
    timeline->moment = now;
    timeline->boot_id = boot_id;
}

void timeline_take_over(struct store *store, struct moment now, bool saved_just_now)
{
    struct timeline *timeline = &store->timeline;
    uint64_t boot_id = timeline->boot_id;
    uint64_t own_us = saved_just_now ? 0 : timeline_steady_us(timeline, now);
    row_load(&store->change, key_timeline(), code_timeline, store);
    timeline->steady_us = larger(timeline->steady_us, own_us);
    timeline->moment = now;
    timeline->boot_id = boot_id;
}

uint64_t timeline_steady_us(const struct timeline *timeline, struct moment now)
{
    return timeline->steady_us + elapsed(timeline->moment.uptime_us, now.uptime_us);
}

void timeline_advance(struct timeline *timeline, struct moment now)
{
    if (now.uptime_us >= timeline->moment.uptime_us) {
        timeline->steady_us = timeline_steady_us(timeline, now);
        timeline->moment = now;
    }
}

static enum open_mode mode_of(const struct store_options *options)
{
    if (options->read_only) {
        return OPEN_TO_READ;
    }
    return options->to_build ? OPEN_TO_BUILD : OPEN_TO_SERVE;
}

/* A replica that took changes on its own would diverge from its shard unnoticed. */
static enum status take_role(struct store *store, const struct store_options *options,
                             struct error *error)
{
    if (options->in_shard) {
        commit_log_follow(&store->persistence.log);
        return replica_load_clocks(store, false, error);
    }
    if (options->read_only) {
        return STATUS_OK;
    }
    if (replica_position(store).origin == 0) {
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
        store->engine.storage = &store->persistence.storage;
        store->engine.log = &store->persistence.log;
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

    enum status status =
        persistence_open(&store->persistence, options->folder, mode_of(options), error);
    if (status == STATUS_OK) {
        engine_begin(&store->engine);
        timeline_load(store, options->now, options->boot_id);
        status = engine_end(&store->engine, error);
    }
    if (status == STATUS_OK) {
        status = take_role(store, options, error);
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
    const char *note = store->persistence.recovery_note;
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
    struct change *change = &store->change;
    summaries_free(change);
    bodies_free(change);
    zones_drop_count(change);
    store->recount_id = 0;
}

void store_abandon(struct store *store)
{
    struct change *change = &store->change;
    assert(store->snapshots == NULL);
    store_drop_caches(store);
    buffer_free(&change->timings);
    buffer_free(&change->meta_bytes);
    buffer_free(&change->index_list);
    buffer_free(&change->origin_list);
    buffer_free(&change->first_place_list);
    buffer_free(&change->selection);
    buffer_free(&change->attribute_bytes);
    buffer_free(&change->record_list);
    buffer_free(&change->record_bytes);
    engine_free(&store->engine);
    persistence_close(&store->persistence);
    free(store);
}

uint64_t store_folder_format(const struct store *store)
{
    return store->persistence.storage.folder.format;
}

enum status store_raise_format(struct store *store, struct error *error)
{
    enum status status = folder_raise_format(&store->persistence.storage.folder, error);
    if (status == STATUS_OK && !store->change.writes_format_2) {
        change_maintain_at(&store->change, 0); /* for the recount */
    }
    store->change.writes_format_2 = status == STATUS_OK;
    return status;
}

uint64_t store_id(const struct store *store)
{
    return engine_store_id(&store->engine);
}

uint64_t store_history_id(const struct store *store)
{
    uint64_t origin = store->persistence.storage.checkpoint.origin;
    return origin != 0 ? origin : store_id(store);
}

bool store_is_read_only(const struct store *store)
{
    return engine_is_read_only(&store->engine);
}

void store_observe(struct store *store, struct store_observer observer)
{
    store->change.observer = observer;
}

struct change *store_change(struct store *store)
{
    return &store->change;
}

void store_read_clocks(struct store *store, struct moment now)
{
    struct change *change = &store->change;
    timeline_advance(&store->timeline, now);
    change->steady_us = store->timeline.steady_us;
    change->time = larger(now.wall_us, change->last_time + 1);
}

struct change *store_begin(struct store *store, struct moment now)
{
    struct change *change = &store->change;
    engine_begin(&store->engine);
    zones_begin_change(change);
    change->pause_memo = NULL;
    change->is_paused = false;
    store_read_clocks(store, now);
    return change;
}

uint64_t store_total_work(const struct store *store)
{
    return store->total_work;
}

uint64_t store_longest_step_work(const struct store *store)
{
    return store->longest_step_work;
}

void store_count_step(struct store *store, uint64_t start_work)
{
    store->longest_step_work = larger(store->longest_step_work, store->total_work - start_work);
}

/* The timeline is saved once per commit, since a commit is kept or lost whole. */
static enum status complete_commit(struct store *store, struct error *error)
{
    assert(!store->engine.in_change);
    if (!store->timeline_changed) {
        return STATUS_OK;
    }

    engine_begin(&store->engine);
    change_classify(&store->change, WRITE_CLEANUP);
    row_save(&store->change, key_timeline(), code_timeline, store);
    enum status status = engine_end(&store->engine, error);
    store->timeline_changed = status != STATUS_OK;
    return status;
}

static enum status end_change(struct store *store, struct error *error)
{
    struct change *change = &store->change;
    if (store->is_frozen && store->engine.written_bytes > 0) {
        change_fail(change, STATUS_FULL,
                    "etcd is nearly full, so the shard takes no change at all until its log is "
                    "trimmed; see 'blockq cluster status'");
    }
    enum status status = engine_end(&store->engine, error);
    summaries_end_change(change, status != STATUS_OK);
    zones_end_change(change, status != STATUS_OK);

    /* A change that finds nothing to do still takes time. */
    uint64_t start_work = store->total_work;
    store->total_work += store->engine.work + 1;
    store_count_step(store, start_work);
    if (status != STATUS_OK || store->engine.written_bytes == 0) {
        return status;
    }

    change->last_time = larger(change->last_time, change->time);
    store->timeline_changed = true;
    if (store->engine.written_bytes >= BULK_CHANGE_BYTES) {
        persistence_start_write_back(&store->persistence);
    }

    /* A failure is reported by the next flush, before anything is confirmed. */
    struct error ignored;
    if (persistence_is_behind(&store->persistence) &&
        complete_commit(store, &ignored) == STATUS_OK) {
        persistence_catch_up(&store->persistence, &ignored);
    }
    return STATUS_OK;
}

/* If this fails, the request's next attempt writes the whole body, and reports the failure. */
static void store_part_of_large_write(struct store *store)
{
    struct error ignored;
    engine_begin(&store->engine);
    large_write_store_part(&store->change);
    if (end_change(store, &ignored) != STATUS_OK) {
        large_write_part_failed(&store->change);
    }
}

enum status store_end(struct store *store, struct error *error)
{
    struct change *change = &store->change;
    enum status status = end_change(store, error);
    if (status == STATUS_OK) {
        change_report_timings(change);
    }
    if (large_write_has_part(change)) {
        store_part_of_large_write(store);
    }
    bodies_release_memory(change, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->timings, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->index_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->origin_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->first_place_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->selection, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->attribute_bytes, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->record_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->record_bytes, SCRATCH_KEEP_BYTES);
    return status;
}

uint64_t store_last_time(const struct store *store)
{
    return store->change.last_time;
}

uint64_t store_newest_round(const struct store *store)
{
    return commit_log_newest_round(&store->persistence.log);
}

uint64_t store_durable_round(const struct store *store)
{
    return store->persistence.log.durable_round;
}

enum status store_flush(struct store *store, enum flush_mode mode, struct error *error)
{
    struct persistence *persistence = &store->persistence;
    if (commit_log_is_syncing(&persistence->log)) {
        return storage_health(&persistence->storage, error);
    }
    if (complete_commit(store, error) != STATUS_OK) {
        return error->status;
    }
    return persistence_flush(persistence, mode == FLUSH_BACKGROUND, error);
}

int store_sync_fd(const struct store *store)
{
    return commit_log_sync_fd(&store->persistence.log);
}

int store_checkpoint_fd(const struct store *store)
{
    return thread_fd(store->persistence.saver.thread);
}

enum status store_poll(struct store *store, struct error *error)
{
    return persistence_poll(&store->persistence, error);
}

enum status store_wait(struct store *store, struct error *error)
{
    return persistence_wait(&store->persistence, error);
}

size_t store_open_commit_bytes(const struct store *store)
{
    return store->persistence.log.effects.size;
}

bool store_is_syncing(const struct store *store)
{
    return commit_log_is_syncing(&store->persistence.log);
}

bool store_commit_is_large(const struct store *store)
{
    const struct commit_log *log = &store->persistence.log;
    return !commit_log_is_syncing(log) && !commit_log_has_room(log);
}

void store_request_checkpoint(struct store *store)
{
    store->persistence.wants_checkpoint = store_is_dirty(store);
}

bool store_checkpoint_is_due(const struct store *store)
{
    return persistence_checkpoint_is_due(&store->persistence);
}

bool store_is_dirty(const struct store *store)
{
    return persistence_is_dirty(&store->persistence);
}

enum status store_checkpoint(struct store *store, struct error *error)
{
    if (complete_commit(store, error) != STATUS_OK) {
        return error->status;
    }
    return persistence_checkpoint(&store->persistence, error);
}

bool store_disk_is_full(struct store *store)
{
    return !space_admits(&store->persistence.storage.space, WRITE_DATA, SMALL_BLOCK_BYTES);
}

bool store_is_full(struct store *store, struct error *cause)
{
    if (store_disk_is_full(store)) {
        error_set(cause, STATUS_FULL, "the disk is full");
        return true;
    }
    struct write_demand demand = {
        .is_new_data = true,
        .disk_bytes =
            space_needed(&store->persistence.storage.space, WRITE_DATA, SMALL_BLOCK_BYTES),
    };
    return !commit_log_admits(&store->persistence.log, demand, cause);
}

struct store_stats store_stats(struct store *store)
{
    const struct storage *storage = &store->persistence.storage;

    /* A fault can leave no reader, and the broker is then about to exit. */
    struct disk_size disk =
        storage->saved == NULL ? (struct disk_size){0} : database_disk_size(storage->saved);
    return (struct store_stats){
        .syncs = &store->persistence.log.sync_times,
        .checkpoints = &store->persistence.checkpoint_times,
        .file_bytes = storage->space.file_bytes,
        .live_bytes = storage->space.usage.live_bytes,
        .disk_bytes = disk.bytes,
        .disk_free_bytes = disk.free_bytes,
        .is_full = !store_is_read_only(store) && store_disk_is_full(store),
    };
}

uint64_t store_reserve_bytes(const struct store *store)
{
    return space_needed(&store->persistence.storage.space, WRITE_DATA, 0);
}
