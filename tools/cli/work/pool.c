#include "tools/cli/work/pool.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "common/clock.h"
#include "common/text.h"

/* Each start takes a moment, during which no lease is extended. */
#define STARTS_PER_TURN 16

/* Failures that wait to be dead-lettered, at which a block pauses. */
#define DEAD_LETTERS_WAITING_MAX 64

/* Beyond the children's pipes: standard streams, connections, and a child being started. */
#define DESCRIPTORS_SPARE 32

/* The latest run makes up this fraction of the average. */
#define AVERAGE_WEIGHT 8

static enum status allow_descriptors(size_t jobs, struct error *error)
{
    rlim_t needed = jobs * CHILD_WATCHES + DESCRIPTORS_SPARE;
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= needed) {
        return STATUS_OK;
    }

    limit.rlim_cur = needed;
    if (setrlimit(RLIMIT_NOFILE, &limit) != 0) {
        return error_set(error, STATUS_INVALID,
                         "--jobs %zu needs %ju open files, but the limit is %ju (ulimit -n)", jobs,
                         (uintmax_t)needed, (uintmax_t)limit.rlim_max);
    }
    return STATUS_OK;
}

enum status pool_open(struct pool *pool, const struct plan *plan, struct console *console,
                      struct error *error)
{
    *pool = (struct pool){
        .plan = plan,
        .console = console,
        .slots = calloc(plan->jobs, sizeof *pool->slots),
    };

    enum status status =
        pool->slots == NULL ? error_no_memory(error) : allow_descriptors(plan->jobs, error);
    if (status == STATUS_OK) {
        status = launcher_open(&pool->launcher, plan, error);
    }
    if (status == STATUS_OK) {
        status = guard_start(&pool->guard, plan->jobs, error);
    }
    return status;
}

void pool_close(struct pool *pool)
{
    for (size_t i = 0; pool->slots != NULL && i < pool->plan->jobs; i++) {
        if (pool->slots[i].busy) {
            child_free(&pool->slots[i].child);
        }
    }
    guard_stop(&pool->guard);
    launcher_close(&pool->launcher);
    free(pool->slots);
}

void pool_watch(const struct pool *pool, struct pollfd *watches)
{
    for (size_t i = 0; i < pool->plan->jobs * CHILD_WATCHES; i++) {
        watches[i] = (struct pollfd){.fd = -1};
    }
    for (size_t i = 0; i < pool->plan->jobs; i++) {
        if (pool->slots[i].busy) {
            child_watch(&pool->slots[i].child, &watches[i * CHILD_WATCHES]);
        }
    }
}

void pool_check_exits(struct pool *pool, uint64_t now_ms)
{
    for (size_t i = 0; i < pool->plan->jobs; i++) {
        if (pool->slots[i].busy) {
            child_check_exit(&pool->slots[i].child, now_ms);
        }
    }
}

void pool_cancel(struct pool *pool, uint64_t now_ms)
{
    for (size_t i = 0; i < pool->plan->jobs; i++) {
        if (pool->slots[i].busy) {
            child_cancel(&pool->slots[i].child, now_ms);
        }
    }
}

static void announce_failure(struct pool *pool, const struct task *task, const char *cause)
{
    const blockq_lease *lease = task->holding->lease;
    uint64_t block = blockq_lease_block(lease);
    uint64_t delivery = blockq_lease_deliveries(lease);
    if (pool->plan->per_block) {
        console_note(pool->console, "block %" PRIu64 " failed on delivery %" PRIu64 ": %s", block,
                     delivery, cause);
        return;
    }

    struct slice record = {0};
    record.data = blockq_lease_record(lease, task->first, &record.size);
    console_note(pool->console,
                 "'%s' (block %" PRIu64 ", record %zu) failed on delivery %" PRIu64 ": %s",
                 text_excerpt(record).text, block, task->first, delivery, cause);
}

/* The user has seen standard error already, so its tail goes only into the stored reason. */
static void fail(struct pool *pool, const struct task *task, const char *cause, struct slice tail)
{
    char reason[REASON_BYTES_MAX + 1];
    snprintf(reason, sizeof reason, "%s%s%.*s", cause, tail.size > 0 ? ": " : "", SLICE_ARGS(tail));
    announce_failure(pool, task, cause);
    task_fail(task, reason);
    pool->failed_count += task->count;
}

static void book_run_time(struct pool *pool, const struct slot *slot)
{
    uint64_t run_us = larger(clock_uptime_us() - slot->started_at_us, 1);
    uint64_t usual_us = pool->usual_run_us == 0 ? run_us : pool->usual_run_us;
    pool->usual_run_us = (usual_us * (AVERAGE_WEIGHT - 1) + run_us) / AVERAGE_WEIGHT;
}

static void finish(struct pool *pool, struct slot *slot, enum child_outcome outcome)
{
    if (outcome == CHILD_SUCCEEDED) {
        task_succeed(&slot->task);
    } else if (outcome == CHILD_FAILED) {
        fail(pool, &slot->task, child_failure(&slot->child).text, relay_tail(&slot->child.errors));
    } else {
        task_abandon(&slot->task);
    }

    book_run_time(pool, slot);
    child_free(&slot->child);
    slot->busy = false;
    pool->busy_count--;
}

static bool is_command(const struct pool *pool, pid_t pid)
{
    for (size_t i = 0; i < pool->plan->jobs; i++) {
        if (pool->slots[i].busy && pool->slots[i].child.pid == pid) {
            return true;
        }
    }
    return false;
}

/*
 * Process 1 inherits what the commands leave behind. A command that has exited keeps its id until
 * its slot reaps it, and hides the younger processes until then.
 */
static void reap_orphans(struct pool *pool)
{
    for (;;) {
        siginfo_t info = {0};
        if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid == 0 ||
            is_command(pool, info.si_pid)) {
            return;
        }
        waitpid(info.si_pid, NULL, 0);
        guard_forget(&pool->guard, info.si_pid);
    }
}

void pool_advance(struct pool *pool, const struct pollfd *watches, uint64_t now_ms)
{
    for (size_t i = 0; i < pool->plan->jobs; i++) {
        struct slot *slot = &pool->slots[i];
        if (!slot->busy) {
            continue;
        }
        if (slot->task.holding->over) {
            child_cancel(&slot->child, now_ms);
        }

        enum child_outcome outcome =
            child_advance(&slot->child, &watches[i * CHILD_WATCHES], now_ms);
        if (outcome != CHILD_BUSY) {
            finish(pool, slot, outcome);
        }
    }
    reap_orphans(pool);
}

static enum status start_child(struct pool *pool, size_t slot_index, const struct task *task,
                               struct error *error)
{
    struct launch launch = {
        .timeout_ms = pool->plan->timeout_ms,
        .console = pool->console,
        .guarded = &pool->guard.groups[slot_index],
    };
    enum status status = launcher_prepare(&pool->launcher, task, &launch, error);
    if (status == STATUS_OK) {
        status = child_start(&pool->slots[slot_index].child, &launch, error);
    }
    if (status == STATUS_TOOBIG && pool->plan->has_placeholder) {
        return error_set(error, STATUS_INVALID,
                         "the record is too long for an argument; without {} it goes to standard "
                         "input");
    }
    return status;
}

static enum status start(struct pool *pool, struct holding *holding, struct error *error)
{
    size_t slot_index = 0;
    while (pool->slots[slot_index].busy) {
        slot_index++;
    }

    struct slot *slot = &pool->slots[slot_index];
    slot->task = holding_take(holding, pool->plan->per_block);
    slot->started_at_us = clock_uptime_us();
    enum status status = start_child(pool, slot_index, &slot->task, error);
    if (status == STATUS_OK) {
        slot->busy = true;
        pool->busy_count++;
    } else if (status == STATUS_INVALID) {
        fail(pool, &slot->task, error->message, slice_of(""));
        return STATUS_OK;
    } else {
        task_abandon(&slot->task);
    }
    return status;
}

static bool may_start(const struct pool *pool, const struct holdings *holdings,
                      const struct holding *holding, uint64_t now_ms)
{
    if (!holding_has_work(holding) || holding_is_overdue(holding, now_ms)) {
        return false;
    }
    if (holding->alone && (holdings->count > 1 || pool->busy_count > 0)) {
        return false;
    }

    /*
     * Where order is promised, a record waits for the broker to confirm the one before. A standby
     * then repeats at most one record, and never steps back past work that was already done.
     */
    size_t dead_letters = holding_dead_letter_count(holding);
    if (holding->strict && pool->plan->jobs == 1) {
        return holding_ack_count(holding) == 0 && dead_letters == 0;
    }
    return dead_letters < DEAD_LETTERS_WAITING_MAX;
}

enum status pool_fill(struct pool *pool, struct holdings *holdings, uint64_t now_ms,
                      struct error *error)
{
    enum status status = STATUS_OK;
    size_t starts = 0;
    size_t next = 0;
    while (status == STATUS_OK && starts < STARTS_PER_TURN && next < holdings->count &&
           pool->busy_count < pool->plan->jobs && !console_is_congested(pool->console)) {
        if (may_start(pool, holdings, holdings->items[next], now_ms)) {
            status = start(pool, holdings->items[next], error);
            starts++;
        } else {
            next++;
        }
    }

    pool->more_to_start = starts == STARTS_PER_TURN;
    return status;
}
