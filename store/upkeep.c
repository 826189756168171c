/*
 * Runs what is due: the ends of leases, then those of delays, the chores, ageing and compaction.
 *
 * Each of these gets a small amount of work in every call, whatever the others have to do. Beyond
 * that, the later its oldest item is, the more of the call it may take.
 */
#include "common/clock.h"
#include "store/model/queues/settle.h"
#include "store/model/rows/codec.h"
#include "store/model/upkeep/aging.h"
#include "store/model/upkeep/collect.h"
#include "store/snapshot.h"
#include "store/state.h"

#define WORK_LEAST 4096

/* The time that a call may take is this share of the arrears, up to a limit. */
#define ARREARS_SHARE 8
#define CALL_US_MAX   (20 * US_PER_MS)

/* The same limit in counted work, which a fast machine does not reach. */
#define WORK_PER_US 4

#define RETRY_DELAY_US US_PER_SECOND

/* One call of store_upkeep. */
struct upkeep {
    struct store *store;
    struct moment now;
    uint64_t start_us;
    uint64_t start_work;
};

/* Rows of one table that are sorted by when they are due. */
struct schedule {
    struct key first;
    uint64_t first_time; /* what the keys hold for the time 0 */
    void (*step)(struct store *store, struct key key);
};

uint64_t store_upkeep_in_us(const struct store *store, struct moment now)
{
    uint64_t steady_us = timeline_steady_us(&store->timeline, now);
    if (store->upkeep_us == NEVER || store_is_read_only(store)) {
        return NEVER;
    }
    return store->upkeep_us > steady_us ? store->upkeep_us - steady_us : 0;
}

/* `own_start` is the store's total work when this kind of upkeep began. */
static bool may_go_on(const struct upkeep *upkeep, uint64_t own_start, uint64_t arrears_us)
{
    uint64_t work = upkeep->store->total_work;
    uint64_t allowed_us = smaller(arrears_us / ARREARS_SHARE, CALL_US_MAX);
    return work - own_start < WORK_LEAST || (work - upkeep->start_work < allowed_us * WORK_PER_US &&
                                             clock_uptime_us() - upkeep->start_us < allowed_us);
}

static void begin_cleanup(const struct upkeep *upkeep)
{
    store_begin(upkeep->store, upkeep->now);
    store_classify(upkeep->store, WRITE_CLEANUP);
}

static void end_wait(struct store *store, struct key key)
{
    struct slice parts = slice_at(key.bytes, key.size);
    uint64_t due_us = key_take_u64(&parts) & ~DELAY_MARK;
    uint64_t version_id = key_take_u64(&parts);
    uint64_t block_id = key_take_u64(&parts);

    uint64_t state = 0;
    if (row_load(store, key, code_number, &state)) {
        queue_expire(store, version_id, block_id,
                     state == BLOCK_LEASED ? BLOCK_LEASED : BLOCK_DELAYED, due_us);
        engine_delete(&store->engine, key);
    }
}

/* In both tables a time follows the scope. Finds the schedule's earliest row, or gives NEVER. */
static uint64_t find_earliest(struct store *store, const struct schedule *schedule, struct key *key)
{
    struct row row;
    size_t scope = schedule->first.scope;
    if (!engine_seek(&store->engine, schedule->first, &row)) {
        return NEVER;
    }

    *key = key_from(schedule->first.table, slice_at(row.key.data - scope, scope + row.key.size));
    uint64_t due_us = key_take_u64(&row.key) - schedule->first_time;
    return due_us >= DELAY_MARK ? NEVER : due_us;
}

/* Damage would fail the same way for ever, and hold up all that is due later. */
static bool skip_failed(const struct upkeep *upkeep, struct key key, struct error *failure)
{
    store_warn(upkeep->store, "upkeep failed: %s", failure->message);
    if (failure->status != STATUS_CORRUPT) {
        return false;
    }

    begin_cleanup(upkeep);
    engine_delete(&upkeep->store->engine, key);
    return store_end(upkeep->store, failure) == STATUS_OK;
}

/* Returns whether it has left some that are due. */
static bool run_due(const struct upkeep *upkeep, const struct schedule *schedule)
{
    struct store *store = upkeep->store;
    uint64_t own_start = store->total_work;
    uint64_t due_us = 0;
    do {
        struct error failure;
        struct key key = schedule->first;
        begin_cleanup(upkeep);
        due_us = find_earliest(store, schedule, &key);
        if (due_us <= store->steady_us) {
            schedule->step(store, key);
        }
        if (store_end(store, &failure) != STATUS_OK && !skip_failed(upkeep, key, &failure)) {
            due_us = store->steady_us + RETRY_DELAY_US;
        }
    } while (due_us <= store->steady_us && may_go_on(upkeep, own_start, store->steady_us - due_us));

    store_wake_at(store, due_us);
    return due_us <= store->steady_us;
}

/* Waits that have only just run out do not queue behind the arrears, which may be another queue's.
 */
static void end_waits(const struct upkeep *upkeep, uint64_t mark, uint64_t *ended_us)
{
    struct schedule schedule = {.first = key_due(mark, 0, 0), .first_time = mark, .step = end_wait};
    if (run_due(upkeep, &schedule)) {
        schedule.first = key_due(mark + *ended_us, 0, 0);
        run_due(upkeep, &schedule);
    }
    *ended_us = upkeep->store->steady_us;
}

/* A failed step is not repeated: the sweep has moved past it, and the next sweep tries again. */
static void run_aging(const struct upkeep *upkeep)
{
    struct store *store = upkeep->store;
    uint64_t own_start = store->total_work;
    while (store->aging.due_us <= store->steady_us && may_go_on(upkeep, own_start, 0)) {
        struct error failure;
        store_begin(store, upkeep->now);
        store_classify(store, WRITE_DELETE);
        aging_step(store);
        if (store_end(store, &failure) != STATUS_OK) {
            store_warn(store, "cannot delete what is past its max-age: %s", failure.message);
        }
    }
    store_wake_at(store, store->aging.due_us);
}

static void clean_up_large_write(const struct upkeep *upkeep)
{
    struct error failure;
    begin_cleanup(upkeep);
    large_write_clean_up(upkeep->store);
    if (store_end(upkeep->store, &failure) != STATUS_OK) {
        skip_failed(upkeep, key_large_write(), &failure);
    }
}

static void run_changes(struct store *store, struct moment now)
{
    struct upkeep upkeep = {
        .store = store,
        .now = now,
        .start_us = clock_uptime_us(),
        .start_work = store->total_work,
    };
    end_waits(&upkeep, 0, &store->leases_ended_us);
    end_waits(&upkeep, DELAY_MARK, &store->delays_ended_us);
    for (enum chore_kind kind = CHORE_FORGET_KEY; kind < CHORE_KIND_END; kind++) {
        run_due(&upkeep, &(struct schedule){.first = key_chore(&(struct chore){.kind = kind}),
                                            .step = collect_due});
    }
    run_aging(&upkeep);
    clean_up_large_write(&upkeep);
    if (store->compressor.plain_kept_us > store->steady_us) {
        store_wake_at(store, store->compressor.plain_kept_us);
    }
    store_count_step(store, upkeep.start_work);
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
