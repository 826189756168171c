#include "tools/bench/driver.h"

#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "tools/bench/actor.h"

/* They empty the queue after a load that has no workers. */
#define LATE_WORKERS 8

#define NAP_US    (50 * US_PER_MS)
#define NS_PER_US 1000

struct run {
    const struct driver_plan *plan;
    struct stage stage;
    struct actor *actors; /* the producers, then the workers */
    size_t actor_count;
};

static enum status connect_actors(struct run *run, struct error *error)
{
    const struct target *target = run->stage.target;
    for (size_t i = 0; i < run->actor_count; i++) {
        struct actor *actor = &run->actors[i];
        actor->stage = &run->stage;
        actor->is_producer = i < target->load.producers;
        if (target->backend->open(target, &actor->connection, error) != STATUS_OK) {
            return error->status;
        }
    }
    return STATUS_OK;
}

static void disconnect_actors(struct run *run)
{
    for (size_t i = 0; i < run->actor_count; i++) {
        if (run->actors[i].connection != NULL) {
            run->stage.target->backend->close(run->actors[i].connection);
        }
    }
}

static void for_actors(struct run *run, size_t from, size_t to, void (*action)(struct actor *))
{
    for (size_t i = from; i < to; i++) {
        action(&run->actors[i]);
    }
}

/* Moves on to the phase, unless the run is abandoned. */
static void enter(struct run *run, enum phase phase)
{
    enum phase before = phase - 1;
    atomic_compare_exchange_strong(&run->stage.phase, &before, phase);
}

static bool goes_on(struct run *run)
{
    if (run->plan->is_cancelled != NULL && run->plan->is_cancelled()) {
        run->stage.phase = PHASE_ABANDONED;
    }
    return run->stage.phase != PHASE_ABANDONED;
}

static void let_run(struct run *run, uint64_t duration_ms)
{
    uint64_t now_us = clock_uptime_us();
    uint64_t end_us = now_us + duration_ms * US_PER_MS;
    while (goes_on(run) && now_us < end_us) {
        usleep((useconds_t)smaller(end_us - now_us, NAP_US));
        now_us = clock_uptime_us();
    }
}

/* A long drain can be cancelled too, which a plain join would not allow. */
static void let_drain(struct run *run)
{
    for (size_t i = 0; i < run->actor_count; i++) {
        while (goes_on(run) && actor_is_busy(&run->actors[i])) {
            usleep(NAP_US);
        }
    }
}

static uint64_t cpu_us(const clockid_t *clock)
{
    struct timespec used;
    if (clock == NULL || clock_gettime(*clock, &used) != 0) {
        return 0;
    }
    return (uint64_t)used.tv_sec * US_PER_SECOND + (uint64_t)used.tv_nsec / NS_PER_US;
}

static void time_window(struct run *run, struct measurement *measurement)
{
    const clockid_t own_clock = CLOCK_PROCESS_CPUTIME_ID;
    uint64_t driver_before_us = cpu_us(&own_clock);
    uint64_t server_before_us = cpu_us(run->plan->server_clock);
    uint64_t began_us = clock_uptime_us();

    enter(run, PHASE_TIMED);
    let_run(run, run->stage.target->load.window_ms);
    enter(run, PHASE_LAST_PUSH);

    measurement->window_us = clock_uptime_us() - began_us;
    measurement->server_cpu_us = cpu_us(run->plan->server_clock) - server_before_us;
    measurement->driver_cpu_us = cpu_us(&own_clock) - driver_before_us;
}

static enum status perform(struct run *run, struct measurement *measurement, struct error *error)
{
    const struct load *load = &run->stage.target->load;
    size_t timed_actors = load->producers + load->workers;

    for_actors(run, 0, timed_actors, actor_start);
    let_run(run, load->warm_up_ms);
    time_window(run, measurement);
    for_actors(run, 0, load->producers, actor_join);

    enter(run, PHASE_DRAIN);
    for_actors(run, timed_actors, run->actor_count, actor_start);
    let_drain(run);
    for_actors(run, load->producers, run->actor_count, actor_join);

    for (size_t i = 0; i < run->actor_count; i++) {
        if (run->actors[i].status != STATUS_OK) {
            *error = run->actors[i].error;
            return error->status;
        }
    }
    if (run->stage.phase == PHASE_ABANDONED) {
        return error_set(error, STATUS_ERR, "the run was stopped");
    }
    return ledger_audit(run->stage.ledger, error);
}

static struct operations add_up(const struct actor *actors, size_t count)
{
    struct latency latency = {0};
    uint64_t records = 0;
    for (size_t i = 0; i < count; i++) {
        latency_merge(&latency, &actors[i].latency);
        records += actors[i].timed_records;
    }
    return (struct operations){
        .records = records,
        .p50_us = latency_percentile_us(&latency, 50),
        .p99_us = latency_percentile_us(&latency, 99),
    };
}

enum status driver_run(const struct driver_plan *plan, struct measurement *measurement,
                       struct error *error)
{
    const struct load *load = &plan->target.load;
    struct run run = {
        .plan = plan,
        .stage = {.target = &plan->target, .phase = PHASE_WARM_UP},
        .actor_count = load->producers + (load->workers > 0 ? load->workers : LATE_WORKERS),
    };
    run.actors = calloc(run.actor_count, sizeof *run.actors);
    if (run.actors == NULL) {
        return error_no_memory(error);
    }

    enum status status = ledger_new(load->record_bytes, &run.stage.ledger, error);
    if (status == STATUS_OK) {
        status = connect_actors(&run, error);
    }
    if (status == STATUS_OK) {
        status = perform(&run, measurement, error);
    }
    if (status == STATUS_OK) {
        measurement->pushes = add_up(run.actors, load->producers);
        measurement->acks = add_up(run.actors + load->producers, load->workers);
        measurement->checked_records = ledger_issued(run.stage.ledger);
    }

    disconnect_actors(&run);
    ledger_free(run.stage.ledger);
    free(run.actors);
    return status;
}
