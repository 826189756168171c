/* One change: its clocks, its failure, its cost, and its end. */
#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/clock.h"
#include "store/model/files/summary.h"
#include "store/state.h"

#define SCRATCH_KEEP_BYTES (4 * MIB)

void store_read_clocks(struct store *store, struct moment now)
{
    timeline_advance(&store->timeline, now);
    store->steady_us = store->timeline.steady_us;
    store->time = larger(now.wall_us, store->timeline.last_time + 1);
}

void store_begin(struct store *store, struct moment now)
{
    engine_begin(&store->engine);
    store->disk_baseline.is_set = false;
    store->policies.lookups = 0;
    store->pause_memo = NULL;
    store->is_paused = false;
    store_read_clocks(store, now);
}

void store_classify(struct store *store, enum write_class class)
{
    engine_classify(&store->engine, class);
}

bool store_fail(struct store *store, enum status status, const char *format, ...)
{
    struct error *failure = &store->engine.failure;
    if (!store_failed(store)) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(failure->message, sizeof failure->message, format, arguments);
        va_end(arguments);
        failure->status = status;
    }
    return false;
}

bool store_fail_with(struct store *store, const struct error *error)
{
    return store_fail(store, error->status, "%s", error->message);
}

bool store_fail_no_memory(struct store *store)
{
    if (!store_failed(store)) {
        error_no_memory(&store->engine.failure);
    }
    return false;
}

bool store_failed(const struct store *store)
{
    return engine_failed(&store->engine);
}

struct error *store_failure(struct store *store)
{
    return store_failed(store) ? &store->engine.failure : NULL;
}

uint64_t store_work(const struct store *store)
{
    return store->engine.work;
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

void store_add_work(struct store *store, uint64_t work)
{
    store->engine.work += work;
}

void store_allow_pause(struct store *store, struct buffer *memo)
{
    store->pause_memo = memo;
}

bool store_may_pause(const struct store *store)
{
    return store->pause_memo != NULL && !store_failed(store);
}

void store_pause(struct store *store)
{
    assert(store_may_pause(store));
    store->is_paused = !store->pause_memo->failed;
    store_fail_no_memory(store);
}

bool store_is_paused(const struct store *store)
{
    return store->is_paused;
}

static void keep_or_undo_counting(struct store *store, bool keep)
{
    if (!store->counting.is_under_way && !store->kept_counting.is_under_way) {
        return;
    }
    if (keep) {
        store->kept_counting = store->counting;
    } else {
        store->counting = store->kept_counting;
    }
}

static enum status end_change(struct store *store, struct error *error)
{
    if (store->is_frozen && store->engine.written_bytes > 0) {
        store_fail(store, STATUS_FULL,
                   "etcd is nearly full, so the shard takes no change at all until its log is "
                   "trimmed; see 'blockq cluster status'");
    }
    enum status status = engine_end(&store->engine, error);
    summaries_end_change(store, status != STATUS_OK);
    keep_or_undo_counting(store, status == STATUS_OK);

    /* A change that finds nothing to do still takes time. */
    uint64_t start_work = store->total_work;
    store->total_work += store->engine.work + 1;
    store_count_step(store, start_work);
    if (status != STATUS_OK || store->engine.written_bytes == 0) {
        return status;
    }

    store->timeline.last_time = larger(store->timeline.last_time, store->time);
    store->timeline_changed = true;
    if (space_needs_checkpoint(&store->engine.pipeline.space)) {
        /* A failure is reported by the next flush, before anything is confirmed. */
        struct error ignored;
        store_checkpoint(store, &ignored);
    }
    return STATUS_OK;
}

/* If this fails, the request's next attempt writes the whole body, and reports the failure. */
static void store_part_of_large_write(struct store *store)
{
    struct error ignored;
    engine_begin(&store->engine);
    large_write_store_part(store);
    store->large_write.stores_parts = end_change(store, &ignored) == STATUS_OK;
}

static void release_scratch(struct store *store)
{
    /* A large write may copy from a compressed body, which is then expanded only once. */
    if (!large_write_goes_on(store) && store->steady_us >= store->compressor.plain_kept_us) {
        store->compressor.plain_body_id = 0;
        buffer_reset(&store->compressor.plain, SCRATCH_KEEP_BYTES);
    }
    buffer_reset(&store->compressor.packed, SCRATCH_KEEP_BYTES);
    buffer_reset(&store->index_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&store->record_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&store->record_bytes, SCRATCH_KEEP_BYTES);
}

enum status store_end(struct store *store, struct error *error)
{
    enum status status = end_change(store, error);
    if (store->large_write.part_due.count > 0) {
        store_part_of_large_write(store);
    }
    release_scratch(store);
    return status;
}

uint64_t store_last_time(const struct store *store)
{
    return store->timeline.last_time;
}

uint64_t store_new_id(struct store *store)
{
    return ++store->timeline.last_id;
}

bool store_has_room(struct store *store, uint64_t bytes)
{
    struct error refusal;
    return engine_admits(&store->engine, WRITE_DATA, bytes, &refusal);
}

void store_wake_at(struct store *store, uint64_t steady_us)
{
    store->upkeep_us = smaller(store->upkeep_us, steady_us);
}

void store_restart_aging(struct store *store)
{
    /* A sweep that began again at every rename might never reach the last names. */
    if (store->aging.sweeping) {
        store->aging.next_due_us = 0;
        return;
    }
    store->aging = (struct aging){0};
    store_wake_at(store, 0);
}

uint64_t store_ms_until(const struct store *store, uint64_t steady_us)
{
    return (steady_us - smaller(steady_us, store->steady_us) + US_PER_MS - 1) / US_PER_MS;
}
