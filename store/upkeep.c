/* Runs what is due: the ends of leases and delays first, then the chores, ageing and compaction. */
#include "common/clock.h"
#include "store/model/queues/settle.h"
#include "store/model/rows/codec.h"
#include "store/model/upkeep/aging.h"
#include "store/model/upkeep/collect.h"
#include "store/snapshot.h"
#include "store/state.h"

#define STEPS_PER_CALL 64
#define RETRY_DELAY_US US_PER_SECOND

/* Returns false after so much work that clients should have their turn. */
typedef bool (*step_function)(struct store *store, struct key key);

uint64_t store_upkeep_in_us(const struct store *store, struct moment now)
{
    uint64_t steady_us = timeline_steady_us(&store->timeline, now);
    if (store->upkeep_us == NEVER || store_is_read_only(store)) {
        return NEVER;
    }
    return store->upkeep_us > steady_us ? store->upkeep_us - steady_us : 0;
}

static void begin_cleanup(struct store *store, struct moment now)
{
    store_begin(store, now);
    store_classify(store, WRITE_CLEANUP);
}

static bool end_wait(struct store *store, struct key key)
{
    struct slice parts = slice_at(key.bytes, key.size);
    uint64_t due_us = key_take_u64(&parts);
    uint64_t version_id = key_take_u64(&parts);
    uint64_t block_id = key_take_u64(&parts);

    uint64_t state = 0;
    if (row_load(store, key, code_number, &state)) {
        queue_expire(store, version_id, block_id,
                     state == BLOCK_LEASED ? BLOCK_LEASED : BLOCK_DELAYED, due_us);
        engine_delete(&store->engine, key);
    }
    return true;
}

/* In both tables a time follows the scope. Finds the scope's earliest row, if it is due. */
static bool find_due(struct store *store, struct key first, struct key *due)
{
    struct row row;
    if (!engine_seek(&store->engine, first, &row)) {
        return false;
    }

    *due = key_from(first.table, slice_at(row.key.data - first.scope, first.scope + row.key.size));
    uint64_t due_us = key_take_u64(&row.key);
    if (due_us > store->steady_us) {
        store_wake_at(store, due_us);
        return false;
    }
    return true;
}

/* Damage would fail the same way for ever, and hold up all that is due later. */
static bool skip_failed(struct store *store, struct moment now, struct key key,
                        struct error *failure)
{
    store_warn(store, "upkeep failed: %s", failure->message);
    if (failure->status != STATUS_CORRUPT) {
        return false;
    }
    begin_cleanup(store, now);
    engine_delete(&store->engine, key);
    return store_end(store, failure) == STATUS_OK;
}

static void run_due(struct store *store, struct moment now, struct key first, step_function step)
{
    bool go_on = true;
    for (int i = 0; i < STEPS_PER_CALL && go_on; i++) {
        struct error failure;
        struct key key = first;

        begin_cleanup(store, now);
        bool found = find_due(store, first, &key);
        go_on = found && step(store, key);
        if (store_end(store, &failure) != STATUS_OK && !skip_failed(store, now, key, &failure)) {
            store_wake_at(store, store->steady_us + RETRY_DELAY_US);
            return;
        }
        if (!found) {
            return;
        }
    }
    store_wake_at(store, store->steady_us);
}

/* A failed step is not repeated: the sweep has moved past it, and the next sweep tries again. */
static void run_aging(struct store *store, struct moment now)
{
    for (int i = 0; i < STEPS_PER_CALL && store->aging.due_us <= store->steady_us; i++) {
        struct error failure;
        store_begin(store, now);
        store_classify(store, WRITE_DELETE);
        aging_step(store);
        if (store_end(store, &failure) != STATUS_OK) {
            store_warn(store, "cannot delete what is past its max-age: %s", failure.message);
        }
    }
    store_wake_at(store, store->aging.due_us);
}

static void run_changes(struct store *store, struct moment now)
{
    run_due(store, now, key_due(0, 0, 0), end_wait);
    for (enum chore_kind kind = CHORE_FORGET_KEY; kind < CHORE_KIND_END; kind++) {
        run_due(store, now, key_chore(&(struct chore){.kind = kind}), collect_due);
    }
    run_aging(store, now);
}

void store_upkeep(struct store *store, struct moment now)
{
    const struct pipeline *pipeline = &store->engine.pipeline;
    store->upkeep_us = NEVER;
    if (pipeline->duty == DUTY_FOLLOWER || pipeline->fault.status == STATUS_NOTLEADER ||
        store->is_frozen) {
        store_read_clocks(store, now);
    } else {
        run_changes(store, now);
    }
    snapshots_review(store);
    compact_step(store);
}
