/* Beginning and ending a change, and counting what changes cost. */
#include "store/state.h"

#define SCRATCH_KEEP_BYTES (4 * MIB)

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
    timeline_advance(&store->timeline, now);
    store->change.steady_us = store->timeline.steady_us;
    store->change.time = larger(now.wall_us, store->change.last_time + 1);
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
    large_write_store_part(&store->change);
    if (end_change(store, &ignored) != STATUS_OK) {
        large_write_part_failed(&store->change);
    }
}

enum status store_end(struct store *store, struct error *error)
{
    struct change *change = &store->change;
    enum status status = end_change(store, error);
    if (large_write_has_part(change)) {
        store_part_of_large_write(store);
    }
    bodies_release_memory(change, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->index_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->record_list, SCRATCH_KEEP_BYTES);
    buffer_reset(&change->record_bytes, SCRATCH_KEEP_BYTES);
    return status;
}

uint64_t store_last_time(const struct store *store)
{
    return store->change.last_time;
}
