#include "broker/cluster/background.h"

#include <poll.h>

#include "broker/cluster/state.h"
#include "broker/service/timer.h"

static void set_timer(struct background_call *call, event_callback_fn callback, int fd,
                      uint64_t delay_ms)
{
    event_del(call->timer);
    event_assign(call->timer, event_get_base(call->done), fd, fd < 0 ? 0 : EV_READ, callback, call);
    timer_start_ms(call->timer, delay_ms);
}

static void run(void *context)
{
    struct background_call *call = context;
    call->outcome.status = call->plan->run(call->cluster, call->etcd, &call->outcome);
}

static void on_due(evutil_socket_t fd, short what, void *context)
{
    struct background_call *call = context;
    (void)fd;
    (void)what;

    call->is_triggered = false;
    if (!call->plan->prepare(call->cluster)) {
        etcd_disconnect(call->etcd);
        return;
    }
    etcd_clear_events(call->etcd);
    call->is_running = true;
    thread_start(call->thread, run, call);
}

static void on_pause_over(evutil_socket_t fd, short what, void *context)
{
    struct background_call *call = context;
    if (etcd_has_events(call->etcd)) {
        on_due(fd, what, call);
    } else {
        set_timer(call, on_due, etcd_fd(call->etcd), call->plan->period_ms - call->plan->pause_ms);
    }
}

static void on_done(evutil_socket_t fd, short what, void *context)
{
    struct background_call *call = context;
    (void)fd;
    (void)what;

    thread_finish(call->thread);
    call->plan->finish(call->cluster, &call->outcome);
    call->is_running = false;
    if (call->is_triggered) {
        set_timer(call, on_due, -1, 0);
    } else {
        set_timer(call, on_pause_over, -1, call->plan->pause_ms);
    }
}

enum status background_open(struct background_call *call, const struct background_plan *plan,
                            struct cluster *cluster, const struct etcd_access *access,
                            const char *watched, struct error *error)
{
    struct event_base *events = cluster->connections->events;
    call->plan = plan;
    call->cluster = cluster;
    if (etcd_open(access, cluster->stop_fd, &call->etcd, error) != STATUS_OK ||
        thread_open(&call->thread, error) != STATUS_OK) {
        return error->status;
    }

    call->done = event_new(events, thread_fd(call->thread), EV_READ | EV_PERSIST, on_done, call);
    if (call->done == NULL || event_add(call->done, NULL) != 0 ||
        (call->timer = evtimer_new(events, on_due, call)) == NULL) {
        return error_no_memory(error);
    }
    etcd_watch(call->etcd, watched);
    background_trigger(call);
    return STATUS_OK;
}

void background_trigger(struct background_call *call)
{
    if (call->timer != NULL && !call->is_running && !call->is_triggered) {
        set_timer(call, on_due, -1, 0);
    }
    call->is_triggered = call->timer != NULL;
}

void background_stop(struct background_call *call)
{
    if (call->is_running) {
        thread_finish(call->thread);
        call->is_running = false;
    }
}

void background_close(struct background_call *call)
{
    background_stop(call);
    event_drop(call->timer);
    event_drop(call->done);
    thread_close(call->thread);
    etcd_close(call->etcd);
}

#define RENEW_PERIOD_MS  250
#define RENEW_RETRY_MS   20
#define RENEW_TIMEOUT_MS 700
#define STALL_MS         10000

static void renew_until_stopped(void *context)
{
    struct heartbeat *heartbeat = context;
    struct pollfd stop = {.fd = heartbeat->stop_fd, .events = POLLIN};

    /* After a stall of etcd, the next renewal must be there before the followers' readings. */
    bool has_failed = false;
    while (poll(&stop, 1, has_failed ? RENEW_RETRY_MS : RENEW_PERIOD_MS) <= 0) {
        /* The membership poll meets the same failures, and reports them. */
        struct error ignored;
        int64_t lease = heartbeat->lease;
        has_failed = lease != 0 && clock_uptime_ms() < heartbeat->progress_ms + STALL_MS &&
                     etcd_renew(heartbeat->etcd, lease, &ignored) == STATUS_IOERR;
    }
}

enum status heartbeat_open(struct heartbeat *heartbeat, const struct etcd_access *access,
                           int stop_fd, struct error *error)
{
    if (etcd_open(access, stop_fd, &heartbeat->etcd, error) != STATUS_OK ||
        thread_open(&heartbeat->thread, error) != STATUS_OK) {
        return error->status;
    }
    heartbeat->stop_fd = stop_fd;
    etcd_set_timeout(heartbeat->etcd, RENEW_TIMEOUT_MS);
    thread_start(heartbeat->thread, renew_until_stopped, heartbeat);
    return STATUS_OK;
}

void heartbeat_note_progress(struct heartbeat *heartbeat)
{
    heartbeat->progress_ms = clock_uptime_ms();
}

void heartbeat_close(struct heartbeat *heartbeat)
{
    if (heartbeat->thread != NULL) {
        thread_finish(heartbeat->thread);
    }
    thread_close(heartbeat->thread);
    etcd_close(heartbeat->etcd);
}
