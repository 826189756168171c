#include "store/engine/commit_log.h"

#include <assert.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "store/engine/checksum.h"

/* A shard's log takes commits of any size, and their buffers should not stay that large. */
#define EFFECTS_KEEP_BYTES (16 * MIB)

const uint64_t SYNC_BOUNDS_US[HISTOGRAM_BOUND_COUNT] = {
    100, 250, 500, 1000, 2500, 5000, 10000, 25000, 50000, 100000, 250000, 500000, 1000000, 5000000,
};

uint64_t commit_link(uint64_t earlier_link, struct slice effects)
{
    return XXH3_64bits_withSeed(effects.data, effects.size, earlier_link);
}

enum status commit_log_open(struct commit_log *log, struct log_backend backend, struct error *error)
{
    log->backend = backend;
    return thread_open(&log->syncer.thread, error);
}

void commit_log_close(struct commit_log *log)
{
    struct error ignored = {.status = STATUS_OK};
    commit_log_finish_sync(log, &ignored);
    thread_close(log->syncer.thread);
    buffer_free(&log->syncer.effects);
    buffer_free(&log->effects);
}

static bool has_open_commit(const struct commit_log *log)
{
    return log->effects.size > 0 || log->bypasses_backend;
}

/* A history has no origin before its first commit, so that an unused shard can still be seeded. */
static struct position position_at(const struct commit_log *log, uint64_t commit)
{
    return (struct position){
        .origin = commit == 0 ? 0 : log->durable.origin,
        .commit = commit,
        .link = log->durable.link,
    };
}

struct position commit_log_durable(const struct commit_log *log)
{
    return position_at(log, log->durable.commit);
}

struct position commit_log_sealed(const struct commit_log *log)
{
    return position_at(log, log->sealed_commit);
}

struct position commit_log_newest(const struct commit_log *log)
{
    return position_at(log, log->sealed_commit + (has_open_commit(log) ? 1 : 0));
}

uint64_t commit_log_newest_round(const struct commit_log *log)
{
    return log->sealed_round + (commit_log_needs_round(log) ? 1 : 0);
}

void commit_log_move_to(struct commit_log *log, struct position position)
{
    assert(!log->syncer.is_busy && !has_open_commit(log));
    log->durable = position;
    log->sealed_commit = position.commit;
}

void commit_log_restart(struct commit_log *log, uint64_t commit, uint64_t link)
{
    log->sealed_round = commit_log_newest_round(log);
    log->durable_round = log->sealed_round;
    log->bypasses_backend = false;
    log->needs_leader_check = false;
    buffer_truncate(&log->effects, 0);
    commit_log_move_to(log, (struct position){log->durable.origin, commit, link});
}

bool commit_log_admits(const struct commit_log *log, struct write_demand demand,
                       struct error *refusal)
{
    const struct log_backend *backend = &log->backend;
    demand.pending_bytes += log->effects.size + log->syncer.waiting_bytes;
    return backend->admit == NULL || backend->admit(backend->context, demand, refusal) == STATUS_OK;
}

bool commit_log_bypass_if_large(struct commit_log *log)
{
    size_t bytes_max = log->backend.commit_bytes_max;
    if (log->bypasses_backend || (bytes_max != 0 && log->effects.size > bytes_max)) {
        log->bypasses_backend = true;
        buffer_truncate(&log->effects, 0);
    }
    return log->bypasses_backend;
}

bool commit_log_has_room(const struct commit_log *log)
{
    const struct log_backend *backend = &log->backend;
    return !log->bypasses_backend &&
           (backend->has_room == NULL || backend->has_room(backend->context, log->effects.size));
}

/* A round that is under way has the backend to itself. */
bool commit_log_is_nearly_full(const struct commit_log *log)
{
    const struct log_backend *backend = &log->backend;
    return !commit_log_is_syncing(log) && backend->has_room != NULL &&
           !backend->has_room(backend->context, backend->commit_bytes_max);
}

bool commit_log_needs_round(const struct commit_log *log)
{
    return has_open_commit(log) || log->needs_leader_check;
}

bool commit_log_is_syncing(const struct commit_log *log)
{
    return log->syncer.is_busy || log->awaits_checkpoint;
}

static void seal(struct commit_log *log)
{
    assert(!log->syncer.is_busy && log->sealed_commit == log->durable.commit);
    assert(log->role != LOG_FOLLOWER);

    struct slice effects = buffer_slice(&log->effects);
    bool is_linked = log->role == LOG_LEADER && effects.size > 0;
    log->sealed_commit = commit_log_newest(log).commit;
    log->sealed_round++;
    log->needs_leader_check = false;
    log->syncer.backend = log->backend;
    log->syncer.commit = (struct commit){
        .number = log->sealed_commit,
        .effects = effects,
        .link = is_linked ? commit_link(log->durable.link, effects) : log->durable.link,
    };
}

static void run_round(void *context)
{
    struct syncer *syncer = context;
    uint64_t start_us = clock_uptime_us();
    syncer->waiting_bytes = 0;
    syncer->outcome.status =
        syncer->backend.append(syncer->backend.context, &syncer->commit, &syncer->outcome);
    syncer->duration_us = clock_uptime_us() - start_us;
}

static void end_round(struct commit_log *log, struct error *fault)
{
    struct syncer *syncer = &log->syncer;
    histogram_add(&log->sync_times, SYNC_BOUNDS_US, syncer->duration_us, 1);
    if (syncer->outcome.status == STATUS_OK) {
        log->durable.commit = log->sealed_commit;
        log->durable.link = syncer->commit.link;
        log->durable_round = log->sealed_round;
    } else if (fault->status == STATUS_OK) {
        *fault = syncer->outcome;
    }
}

void commit_log_sync(struct commit_log *log, bool background, struct error *fault)
{
    struct syncer *syncer = &log->syncer;
    assert(!log->bypasses_backend);
    seal(log);
    if (background) {
        struct buffer idle = syncer->effects;
        syncer->effects = log->effects;
        log->effects = idle;
        syncer->is_busy = true;
        syncer->waiting_bytes = syncer->effects.size;
        thread_start(syncer->thread, run_round, syncer);
    } else {
        run_round(syncer);
        end_round(log, fault);
    }
    buffer_reset(&log->effects, EFFECTS_KEEP_BYTES);
}

int commit_log_sync_fd(const struct commit_log *log)
{
    return thread_fd(log->syncer.thread);
}

void commit_log_finish_sync(struct commit_log *log, struct error *fault)
{
    struct syncer *syncer = &log->syncer;
    if (syncer->is_busy) {
        thread_finish(syncer->thread);
        syncer->is_busy = false;
        end_round(log, fault);
        buffer_reset(&syncer->effects, EFFECTS_KEEP_BYTES);
    }
}

void commit_log_bypass(struct commit_log *log)
{
    assert(log->role == LOG_SINGLE);
    seal(log);
    log->bypasses_backend = false;
    log->awaits_checkpoint = true;
    buffer_truncate(&log->effects, 0);
}

void commit_log_finish_bypass(struct commit_log *log)
{
    if (log->awaits_checkpoint) {
        log->awaits_checkpoint = false;
        log->durable.commit = log->sealed_commit;
        log->durable_round = log->sealed_round;
    }
}

void commit_log_lead(struct commit_log *log, struct log_backend backend, uint64_t origin)
{
    assert(log->role == LOG_FOLLOWER);
    if (log->durable.commit == 0) {
        log->durable.origin = origin;
    }
    log->backend = backend;
    log->role = LOG_LEADER;
}

bool commit_log_follow(struct commit_log *log)
{
    assert(!log->syncer.is_busy);
    log->role = LOG_FOLLOWER;
    log->backend = (struct log_backend){0};
    if (commit_log_newest(log).commit != log->durable.commit) {
        return true;
    }

    /* This also ends the round that a pending leadership check would have had. */
    log->needs_leader_check = false;
    log->durable_round = ++log->sealed_round;
    return false;
}

void commit_log_confirm_leadership(struct commit_log *log)
{
    log->needs_leader_check = log->role == LOG_LEADER;
}
