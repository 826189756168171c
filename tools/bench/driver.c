#include "tools/bench/driver.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text.h"
#include "tools/bench/latency.h"

/* Records that are missing after so many empty waits in a row are lost. */
#define EMPTY_WAITS_MAX 10

/* They empty the queue after a load that has no workers. */
#define LATE_WORKERS 8

#define POLL_US   (50 * US_PER_MS)
#define NS_PER_US 1000

enum phase {
    PHASE_WARM_UP,
    PHASE_TIMED,     /* an operation counts if it ends in this phase */
    PHASE_LAST_PUSH, /* the producers end */
    PHASE_DRAIN,     /* all is pushed, and the workers end when no more comes */
    PHASE_ABORTED,   /* after a failure or a stop, all end; no phase follows */
};

/* A producer or a worker. While its thread runs, that owns the connection and the results. */
struct client {
    struct run *run;
    bool is_producer;
    void *connection;
    pthread_t thread;
    bool is_running;
    atomic_bool has_ended;
    uint64_t timed_records;   /* confirmed or acked */
    uint64_t background_acks; /* as of the last take */
    struct latency latency;
    enum status status;
    struct error error;
};

struct run {
    const struct driver_config *config;
    struct checker *checker;
    _Atomic enum phase phase;
    struct client *clients; /* the producers, then the workers */
    size_t client_count;
};

/* ---- A client ------------------------------------------------------------------------------- */

static void count_operation(struct client *client, uint64_t began_us, size_t records)
{
    if (records > 0 && client->run->phase == PHASE_TIMED) {
        latency_add(&client->latency, clock_uptime_us() - began_us);
        client->timed_records += records;
    }
}

static void count_background_acks(struct client *client)
{
    uint64_t acked = client->run->config->target.backend->count_acked(client->connection);
    if (client->run->phase == PHASE_TIMED) {
        client->timed_records += acked - client->background_acks;
    }
    client->background_acks = acked;
}

static enum status run_producer(struct client *client)
{
    struct run *run = client->run;
    const struct load *load = &run->config->target.load;
    char *records = malloc(load->records * load->record_bytes);
    if (records == NULL) {
        return error_no_memory(&client->error);
    }

    /* At least one push, so that even the shortest run has something to check. */
    enum status status = STATUS_OK;
    do {
        status = checker_issue(run->checker, records, load->records, &client->error);
        if (status == STATUS_OK) {
            uint64_t began_us = clock_uptime_us();
            status = run->config->target.backend->push(client->connection, records, &client->error);
            count_operation(client, began_us, load->records);
        }
    } while (status == STATUS_OK && run->phase <= PHASE_TIMED);
    free(records);
    return status;
}

/* It ends only on an empty wait, so its last ack is sent, and a duplicate is noticed. */
static enum status run_worker(struct client *client)
{
    struct run *run = client->run;
    const struct backend *backend = run->config->target.backend;
    size_t held = 0;
    size_t empty_waits = 0;

    while (run->phase != PHASE_ABORTED && empty_waits < EMPTY_WAITS_MAX) {
        bool is_draining = run->phase == PHASE_DRAIN;
        uint64_t began_us = clock_uptime_us();
        size_t taken = 0;
        if (backend->take(client->connection, run->checker, &taken, &client->error) != STATUS_OK) {
            return client->error.status;
        }
        if (backend->count_acked != NULL) {
            count_background_acks(client);
        } else {
            count_operation(client, began_us, held);
        }
        held = taken;

        empty_waits = is_draining && taken == 0 ? empty_waits + 1 : 0;
        if (empty_waits > 0 && checker_outstanding(run->checker) == 0) {
            break;
        }
        if (taken > 0 && checker_has_failed(run->checker)) {
            /* A server that repeats records might never become empty. */
            return checker_result(run->checker, &client->error);
        }
    }
    return STATUS_OK;
}

static void *client_main(void *context)
{
    struct client *client = context;
    client->status = client->is_producer ? run_producer(client) : run_worker(client);
    if (client->status != STATUS_OK) {
        client->run->phase = PHASE_ABORTED;
    }
    client->has_ended = true;
    return NULL;
}

/* A failure, now or later, is left in the client and aborts the run. */
static void client_start(struct client *client)
{
    int failure = pthread_create(&client->thread, NULL, client_main, client);
    client->is_running = failure == 0;
    if (failure != 0) {
        errno = failure;
        client->status = error_system(&client->error, "cannot start a thread");
        client->run->phase = PHASE_ABORTED;
    }
}

/* Whether a join would have to wait. */
static bool client_is_busy(const struct client *client)
{
    return client->is_running && !client->has_ended;
}

static void client_join(struct client *client)
{
    if (client->is_running) {
        pthread_join(client->thread, NULL);
        client->is_running = false;
    }
}

/* ---- The run -------------------------------------------------------------------------------- */

static enum status connect_clients(struct run *run, struct error *error)
{
    const struct target *target = &run->config->target;
    for (size_t i = 0; i < run->client_count; i++) {
        struct client *client = &run->clients[i];
        client->run = run;
        client->is_producer = i < target->load.producers;
        client->connection = calloc(1, target->backend->connection_size);
        if (client->connection == NULL) {
            return error_no_memory(error);
        }
        if (target->backend->open(target, client->connection, error) != STATUS_OK) {
            return error->status;
        }
    }
    return STATUS_OK;
}

static void disconnect_clients(struct run *run)
{
    for (size_t i = 0; i < run->client_count; i++) {
        if (run->clients[i].connection != NULL) {
            run->config->target.backend->close(run->clients[i].connection);
            free(run->clients[i].connection);
        }
    }
}

static void for_clients(struct run *run, size_t from, size_t to, void (*action)(struct client *))
{
    for (size_t i = from; i < to; i++) {
        action(&run->clients[i]);
    }
}

/* Moves on to the phase, unless the run is aborted. */
static void advance_phase(struct run *run, enum phase phase)
{
    enum phase before = phase - 1;
    atomic_compare_exchange_strong(&run->phase, &before, phase);
}

static bool keeps_running(struct run *run)
{
    if (run->config->is_cancelled != NULL && run->config->is_cancelled()) {
        run->phase = PHASE_ABORTED;
    }
    return run->phase != PHASE_ABORTED;
}

static void run_for(struct run *run, uint64_t duration_ms)
{
    uint64_t now_us = clock_uptime_us();
    uint64_t end_us = now_us + duration_ms * US_PER_MS;
    while (keeps_running(run) && now_us < end_us) {
        usleep((useconds_t)smaller(end_us - now_us, POLL_US));
        now_us = clock_uptime_us();
    }
}

/* A long drain can be cancelled too, which a plain join would not allow. */
static void wait_for_drain(struct run *run)
{
    for (size_t i = 0; i < run->client_count; i++) {
        while (keeps_running(run) && client_is_busy(&run->clients[i])) {
            usleep(POLL_US);
        }
    }
}

/* With 0, of this process. */
static uint64_t process_cpu_us(pid_t pid)
{
    clockid_t clock = 0;
    struct timespec used;
    if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0) {
        return 0;
    }
    return (uint64_t)used.tv_sec * US_PER_SECOND + (uint64_t)used.tv_nsec / NS_PER_US;
}

/* No clock tells this of another process. The file begins with the nanoseconds. */
static uint64_t main_thread_cpu_us(pid_t pid)
{
    char path[sizeof "/proc//schedstat" + NUMBER_DIGITS_MAX];
    snprintf(path, sizeof path, "/proc/%d/schedstat", pid);
    FILE *file = fopen(path, "re");
    if (file == NULL) {
        return 0;
    }
    char start[NUMBER_DIGITS_MAX];
    struct slice text = slice_at(start, fread(start, 1, sizeof start, file));
    fclose(file);

    uint64_t used_ns = 0;
    return text_to_number(text_take_until(&text, ' '), &used_ns) ? used_ns / NS_PER_US : 0;
}

static struct cpu_times cpu_times_now(pid_t server_pid)
{
    return (struct cpu_times){
        .driver_us = process_cpu_us(0),
        .server_us = server_pid != 0 ? process_cpu_us(server_pid) : 0,
        .server_loop_us = server_pid != 0 ? main_thread_cpu_us(server_pid) : 0,
    };
}

static void time_window(struct run *run, struct measurement *measurement)
{
    struct cpu_times before = cpu_times_now(run->config->server_pid);
    uint64_t began_us = clock_uptime_us();

    advance_phase(run, PHASE_TIMED);
    run_for(run, run->config->target.load.window_ms);
    advance_phase(run, PHASE_LAST_PUSH);

    measurement->window_us = clock_uptime_us() - began_us;
    struct cpu_times after = cpu_times_now(run->config->server_pid);
    measurement->cpu = (struct cpu_times){
        .driver_us = after.driver_us - before.driver_us,
        .server_us = after.server_us - before.server_us,
        .server_loop_us = after.server_loop_us - before.server_loop_us,
    };
}

static enum status run_phases(struct run *run, struct measurement *measurement, struct error *error)
{
    const struct load *load = &run->config->target.load;
    size_t timed_clients = load->producers + load->workers;

    for_clients(run, 0, timed_clients, client_start);
    run_for(run, load->warm_up_ms);
    time_window(run, measurement);
    for_clients(run, 0, load->producers, client_join);

    advance_phase(run, PHASE_DRAIN);
    for_clients(run, timed_clients, run->client_count, client_start);
    wait_for_drain(run);
    for_clients(run, load->producers, run->client_count, client_join);

    for (size_t i = 0; i < run->client_count; i++) {
        if (run->clients[i].status != STATUS_OK) {
            *error = run->clients[i].error;
            return error->status;
        }
    }
    if (run->phase == PHASE_ABORTED) {
        return error_set(error, STATUS_ERR, "the run was stopped");
    }
    return checker_result(run->checker, error);
}

static struct operations add_up(const struct client *clients, size_t count)
{
    struct latency latency = {0};
    uint64_t records = 0;
    for (size_t i = 0; i < count; i++) {
        latency_merge(&latency, &clients[i].latency);
        records += clients[i].timed_records;
    }
    return (struct operations){
        .records = records,
        .has_latency = latency.count > 0,
        .p50_us = latency_percentile_us(&latency, 50),
        .p99_us = latency_percentile_us(&latency, 99),
        .p999_us = latency_percentile_us(&latency, 99.9),
    };
}

enum status driver_run(const struct driver_config *config, struct measurement *measurement,
                       struct error *error)
{
    const struct load *load = &config->target.load;
    struct run run = {
        .config = config,
        .phase = PHASE_WARM_UP,
        .client_count = load->producers + (load->workers > 0 ? load->workers : LATE_WORKERS),
    };
    run.clients = calloc(run.client_count, sizeof *run.clients);
    if (run.clients == NULL) {
        return error_no_memory(error);
    }

    enum status status =
        checker_new(load->record_bytes, config->target.backend->needs_text, &run.checker, error);
    if (status == STATUS_OK) {
        status = connect_clients(&run, error);
    }
    if (status == STATUS_OK) {
        status = run_phases(&run, measurement, error);
    }
    if (status == STATUS_OK) {
        measurement->pushes = add_up(run.clients, load->producers);
        measurement->acks = add_up(run.clients + load->producers, load->workers);
        measurement->checked_records = checker_issued(run.checker);
    }

    disconnect_clients(&run);
    checker_free(run.checker);
    free(run.clients);
    return status;
}
