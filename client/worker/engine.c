#include "client/worker/engine.h"

#include <sys/eventfd.h>

#include "client/dispatch/client.h"
#include "client/worker/acker.h"
#include "client/worker/leaser.h"
#include "client/worker/schedule.h"
#include "common/bounds.h"
#include "common/clock.h"

enum watch {
    WATCH_WAKEUP,
    WATCH_LEASER,
    WATCH_ACKER,
    WATCH_COUNT,
};

/* Which clients can advance. Reading from another would be a wasted system call. */
struct readiness {
    bool leaser;
    bool acker;
};

void engine_announce(blockq_worker *worker)
{
    worker->has_news = false;
    pthread_cond_broadcast(&worker->changed);
    if (worker->is_polled && !worker->is_readable) {
        worker->is_readable = true;
        wakeup_signal(&worker->readable);
    }
}

/* After a stop or a failure, it does not wait long for a broker that confirms nothing. */
static uint64_t check_stop_deadline(blockq_worker *worker, uint64_t now_ms)
{
    if (!worker->has_seen_end || worker->leases.running > 0) {
        worker->acker.progress_ms = now_ms;
    }
    if (!worker->has_seen_end) {
        worker->has_seen_end = worker_is_ending(worker);
        worker->has_news |= worker->has_seen_end;
    }
    if (!worker->has_seen_end || worker->leases.running > 0 ||
        (worker->leases.count == 0 && !worker->leaser.is_busy)) {
        return DEADLINE_NEVER;
    }
    uint64_t deadline_ms = deadline_after(worker->acker.progress_ms,
                                          worker->settings[BLOCKQ_WORKER_STOP_WAIT_MS].value);
    if (now_ms < deadline_ms) {
        return deadline_ms;
    }

    leaser_cancel(worker);
    if (worker->leases.count > 0) {
        struct failure failure;
        failure_set(&failure, BLOCKQ_INTERRUPTED,
                    "the broker did not take the last results; their records will be delivered "
                    "again when the leases run out");
        acker_abandon(worker, &failure);
    }
    return DEADLINE_NEVER;
}

/* Reads answers, and then sends requests. Returns when the next turn is due. */
static uint64_t take_turn(blockq_worker *worker, struct readiness ready)
{
    worker->is_woken = false;
    if (ready.acker) {
        acker_receive(worker);
    }
    leaser_receive(worker, ready.leaser);

    uint64_t now_ms = clock_uptime_ms();
    uint64_t due_ms = check_stop_deadline(worker, now_ms);
    due_ms = smaller(due_ms, schedule_review(worker, now_ms));
    if (worker->has_news) {
        engine_announce(worker);
    }

    if (!worker->acker.is_busy) {
        held_leases_sweep(&worker->leases);
    }
    due_ms = smaller(due_ms, acker_send(worker, now_ms));
    due_ms = smaller(due_ms, leaser_send(worker, now_ms));
    return worker->has_news ? 0 : due_ms;
}

/* A request that is yet to be written needs no poll. The next wait finds the other events. */
static struct readiness wait_for_events(const blockq_worker *worker, uint64_t due_ms)
{
    struct pollfd watches[WATCH_COUNT] = {
        [WATCH_WAKEUP] = {.fd = worker->wakeup.fd, .events = POLLIN},
    };
    uint64_t leaser_ms = router_watch(&worker->leaser.client->router, &watches[WATCH_LEASER]);
    uint64_t acker_ms = router_watch(&worker->acker.client->router, &watches[WATCH_ACKER]);
    uint64_t clients_ms = smaller(leaser_ms, acker_ms);

    eventfd_t signals = 0;
    if (clients_ms > 0 &&
        poll(watches, WATCH_COUNT, deadline_timeout(smaller(due_ms, clients_ms))) > 0 &&
        watches[WATCH_WAKEUP].revents != 0) {
        eventfd_read(worker->wakeup.fd, &signals);
    }
    uint64_t now_ms = clock_uptime_ms();
    return (struct readiness){
        .leaser = watches[WATCH_LEASER].revents != 0 || leaser_ms <= now_ms,
        .acker = watches[WATCH_ACKER].revents != 0 || acker_ms <= now_ms,
    };
}

static void *run_engine(void *argument)
{
    blockq_worker *worker = argument;
    struct readiness ready = {0};
    while (!worker->is_closing) {
        pthread_mutex_lock(&worker->lock);
        uint64_t due_ms = take_turn(worker, ready);
        pthread_mutex_unlock(&worker->lock);
        ready = wait_for_events(worker, due_ms);
    }
    return NULL;
}

void engine_wake(blockq_worker *worker)
{
    if (!worker->has_thread && worker->failure.status == BLOCKQ_OK) {
        worker->has_thread =
            background_start(&worker->thread, run_engine, worker, &worker->failure) == BLOCKQ_OK;
    }
    if (!worker->is_woken) {
        worker->is_woken = true;
        wakeup_signal(&worker->wakeup);
    }
}

void engine_close(blockq_worker *worker)
{
    if (!worker->has_thread) {
        return;
    }
    worker->is_closing = true;
    wakeup_signal(&worker->wakeup);
    pthread_join(worker->thread, NULL);

    pthread_mutex_lock(&worker->lock);
    if (worker->leaser.is_busy) {
        leaser_cancel(worker);
    }
    if (worker->leases.count > 0 || worker->acker.is_busy) {
        acker_abandon(worker, &(struct failure){.status = BLOCKQ_INTERRUPTED});
    }
    held_leases_sweep(&worker->leases);
    worker->has_thread = false;
    worker->is_closing = false;
    worker->has_seen_end = false;
    worker->leaser.refused_since_ms = 0;
    worker->leaser.settings_due_ms = 0;
    worker->schedule = (struct schedule){0};
    worker->failure.status = BLOCKQ_OK;
    pthread_mutex_unlock(&worker->lock);
}
