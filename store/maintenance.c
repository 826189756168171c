/*
 * Runs what is due: expired leases, then ended delays, the cleanups, aging, the migration from
 * format 1, and compaction.
 *
 * Each of these gets a small amount of work in every call, whatever the others have to do. Beyond
 * that, the more overdue its oldest item is, the more of the call it may take.
 */
#include "common/clock.h"
#include "store/model/maintenance/aging.h"
#include "store/model/maintenance/collect.h"
#include "store/model/queues/outcome.h"
#include "store/model/queues/recount.h"
#include "store/model/rows/codec.h"
#include "store/state.h"

#define WORK_MIN 4096

/* A call may take this share of the time by which its work is overdue, up to a limit. */
#define OVERDUE_SHARE 8
#define CALL_US_MAX   (5 * US_PER_MS)

/* The same limit in counted work, which a fast machine does not reach. */
#define WORK_PER_US 4

#define RETRY_DELAY_US US_PER_SECOND

/* One call of store_maintain. */
struct maintenance {
    struct store *store;
    struct moment now;
    uint64_t start_us;
    uint64_t start_work;
};

/* Rows of one table that are sorted by when they are due. */
struct schedule {
    struct key first;
    uint64_t first_time; /* what the keys hold for the time 0 */
    void (*step)(struct change *change, struct key key);
};

uint64_t store_maintenance_in_us(const struct store *store, struct moment now)
{
    const struct change *change = &store->change;
    uint64_t steady_us = timeline_steady_us(&store->timeline, now);
    if (store_is_read_only(store)) {
        return NEVER;
    }
    if (compact_is_due(store)) {
        return 0;
    }
    if (change->maintenance_us == NEVER) {
        return NEVER;
    }
    return change->maintenance_us > steady_us ? change->maintenance_us - steady_us : 0;
}

/* `own_start` is the store's total work when this kind of maintenance began. */
static bool may_continue(const struct maintenance *maintenance, uint64_t own_start,
                         uint64_t overdue_us)
{
    uint64_t work = maintenance->store->total_work;
    uint64_t allowed_us = smaller(overdue_us / OVERDUE_SHARE, CALL_US_MAX);
    return work - own_start < WORK_MIN ||
           (work - maintenance->start_work < allowed_us * WORK_PER_US &&
            clock_uptime_us() - maintenance->start_us < allowed_us);
}

static void begin_step(const struct maintenance *maintenance)
{
    store_begin(maintenance->store, maintenance->now);
    change_classify(&maintenance->store->change, WRITE_CLEANUP);
}

static void expire_entry(struct change *change, struct key key)
{
    uint64_t state = 0;
    if (row_load(change, key, code_number, &state)) {
        queue_expire(change, due_place_of(slice_at(key.bytes, key.size)),
                     state == BLOCK_LEASED ? BLOCK_LEASED : BLOCK_DELAYED);
        engine_delete(change->engine, key);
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

/* Damage would fail the same way forever, and hold up all that is due later. */
static bool skip_failed(const struct maintenance *maintenance, struct key key,
                        struct error *failure)
{
    change_warn(&maintenance->store->change, "maintenance failed: %s", failure->message);
    if (failure->status != STATUS_CORRUPT) {
        return false;
    }

    begin_step(maintenance);
    engine_delete(&maintenance->store->engine, key);
    return store_end(maintenance->store, failure) == STATUS_OK;
}

/* Returns whether it has left some that are due. */
static bool run_due(const struct maintenance *maintenance, const struct schedule *schedule)
{
    struct store *store = maintenance->store;
    struct change *change = &store->change;
    uint64_t own_start = store->total_work;
    uint64_t due_us = 0;
    do {
        struct error failure;
        struct key key = schedule->first;
        begin_step(maintenance);
        due_us = find_earliest(store, schedule, &key);
        if (due_us <= change->steady_us) {
            schedule->step(change, key);
        }
        if (store_end(store, &failure) != STATUS_OK && !skip_failed(maintenance, key, &failure)) {
            due_us = change->steady_us + RETRY_DELAY_US;
        }
    } while (due_us <= change->steady_us &&
             may_continue(maintenance, own_start, change->steady_us - due_us));

    change_maintain_at(change, due_us);
    return due_us <= change->steady_us;
}

/* Entries that just came due do not queue behind overdue ones, which may be another queue's. */
static void expire_due(const struct maintenance *maintenance, uint64_t mark, uint64_t *ended_us)
{
    struct schedule schedule = {
        .first = key_due(mark, 0, 0, 0), .first_time = mark, .step = expire_entry};
    if (run_due(maintenance, &schedule)) {
        schedule.first = key_due(mark + *ended_us, 0, 0, 0);
        run_due(maintenance, &schedule);
    }
    *ended_us = maintenance->store->change.steady_us;
}

/* A failed step is not repeated: the sweep has moved past it, and the next sweep tries again. */
static void run_aging(const struct maintenance *maintenance)
{
    struct store *store = maintenance->store;
    struct change *change = &store->change;
    uint64_t own_start = store->total_work;
    while (aging_is_due(change, &store->aging) && may_continue(maintenance, own_start, 0)) {
        struct error failure;
        store_begin(store, maintenance->now);
        change_classify(change, WRITE_DELETE);
        aging_step(change, &store->aging);
        if (store_end(store, &failure) != STATUS_OK) {
            change_warn(change, "cannot delete what is past its max-age: %s", failure.message);
        }
    }
    change_maintain_at(change, store->aging.due_us);
}

static void run_recount(const struct maintenance *maintenance)
{
    struct store *store = maintenance->store;
    struct change *change = &store->change;
    uint64_t own_start = store->total_work;
    while (change->writes_format_2 && store->recount_id != NEVER) {
        struct error failure;
        if (!may_continue(maintenance, own_start, 0)) {
            change_maintain_at(change, 0);
            return;
        }

        begin_step(maintenance);
        uint64_t next_id = recount_step(change, store->recount_id);
        if (store_end(store, &failure) != STATUS_OK) {
            change_warn(change, "cannot count a queue's records by state: %s", failure.message);
            next_id = store->recount_id + 1;
        }
        store->recount_id = next_id;
    }
}

static void clean_up_large_write(const struct maintenance *maintenance)
{
    struct error failure;
    begin_step(maintenance);
    large_write_clean_up(&maintenance->store->change);
    if (store_end(maintenance->store, &failure) != STATUS_OK) {
        skip_failed(maintenance, key_large_write(), &failure);
    }
}

static void run_changes(struct store *store, struct moment now)
{
    struct maintenance maintenance = {
        .store = store,
        .now = now,
        .start_us = clock_uptime_us(),
        .start_work = store->total_work,
    };
    expire_due(&maintenance, 0, &store->leases_ended_us);
    expire_due(&maintenance, DELAY_MARK, &store->delays_ended_us);
    for (enum cleanup_kind kind = CLEANUP_FORGET_KEY; kind < CLEANUP_KIND_END; kind++) {
        run_due(&maintenance,
                &(struct schedule){.first = key_cleanup(&(struct cleanup){.kind = kind}),
                                   .step = collect_due});
    }
    run_aging(&maintenance);
    run_recount(&maintenance);
    clean_up_large_write(&maintenance);
    store_count_step(store, maintenance.start_work);
}

void store_maintain(struct store *store, struct moment now)
{
    bool is_deposed = store->persistence.storage.fault.status == STATUS_NOTLEADER;
    store->change.maintenance_us = NEVER;
    if (engine_is_follower(&store->engine) || is_deposed || store->is_frozen) {
        store_read_clocks(store, now);
    } else {
        run_changes(store, now);
    }
    snapshots_review(store);
    compact_step(store);
}
