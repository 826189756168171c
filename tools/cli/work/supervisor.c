/*
 * The loop that connects the pool to the library's worker. It waits only in its one poll.
 *
 * It shuts down in up to two steps. A signal, an empty queue or most failures set `stopping`: the
 * running jobs finish, and the other records are released. A second signal, or a failure of
 * standard output, sets `aborted`: the running jobs are stopped too.
 */

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"
#include "tools/cli/work/monitor.h"
#include "tools/cli/work/pool.h"

/* Events wake the loop at once. Deadlines are only looked at this often. */
#define BUSY_TICK_MS 20
#define IDLE_TICK_MS 250

/* How long the broker gets to confirm the last results, once no job is running. */
#define SHUTDOWN_WAIT_MS 10000
#define ABORT_WAIT_MS    2000

/* After an abort, how long the reader of our output gets to take the rest. */
#define READER_WAIT_MS (CHILD_STOP_GRACE_MS + 1000)

/* How long the worker finds nothing before the pool looks at the queue's state again. */
#define IDLE_MS             500
#define IDLE_UNTIL_EMPTY_MS 100

/* Each start takes a moment, during which no output is read. */
#define STARTS_PER_TURN 16

/* A shorter wait is not worth a line. */
#define WAIT_REPORTED_AFTER_MS 1000

#define PROGRESS_SIZE 160

enum watch {
    WATCH_SIGNALS,
    WATCH_WORKER,
    WATCH_MONITOR,
    WATCH_OUTPUT,
    WATCH_POOL = WATCH_OUTPUT + OUTPUT_WATCHES,
};

enum wait_reason {
    NOT_WAITING,
    WAITING_FOR_BROKER,
    WAITING_FOR_RESUME,
    WAITING_FOR_HEAD,
    WAITING_FOR_GROUPS,
    WAITING_FOR_OTHERS,
};

struct status_line {
    struct progress progress;
    uint64_t started_at_ms;
    enum wait_reason reason;
    uint64_t reason_since_ms;
    bool reason_reported;
};

struct supervisor {
    const struct work_config *config;
    struct work_result *result;
    struct signal_fd signals;
    struct output output;
    blockq_worker *worker;
    struct pool pool;
    struct monitor monitor;
    struct status_line status_line;

    uint64_t now_ms;
    uint64_t idle_ms;        /* the worker's, with --until-empty */
    bool awaits_worker;      /* it had no job to give, or has yet to flush */
    bool more_to_start;      /* the last turn stopped early, so that other events get theirs */
    bool stopping;           /* no further job starts */
    bool is_flushed;         /* after that, the worker has reported all that it could */
    uint64_t repeats_end_ms; /* until then a further signal counts as the first; else 0 */
    uint64_t aborted_at_ms;
    struct pollfd watches[WATCH_POOL + JOBS_MAX * CHILD_WATCHES];
};

/* ---- The status line ------------------------------------------------------------------------ */

static const char *const WAIT_TEXTS[] = {
    [WAITING_FOR_BROKER] = "the broker does not answer; trying again",
    [WAITING_FOR_RESUME] = "waiting: the queue is paused; `blockq resume` lets it go on",
    [WAITING_FOR_HEAD] = "waiting: the queue is in strict order, and its head block is delayed or "
                         "parked; `blockq peek` shows why",
    [WAITING_FOR_GROUPS] = "waiting: records are blocked behind a delayed or parked one of their "
                           "group; `blockq groups --blocked` shows which",
    [WAITING_FOR_OTHERS] = "waiting for records that are leased elsewhere to finish or run out",
};

static enum wait_reason find_queues_reason(const struct watched_queue *queue, bool until_empty)
{
    if (queue->is_paused) {
        return WAITING_FOR_RESUME;
    }
    if (queue->state.leased > 0) {
        return until_empty ? WAITING_FOR_OTHERS : NOT_WAITING;
    }
    if (queue->state.counts.blocked > 0) {
        return WAITING_FOR_GROUPS;
    }
    return queue->is_strict && queue->state.ready > 0 ? WAITING_FOR_HEAD : NOT_WAITING;
}

/* If it is that of one among several queues, it sets `*queue`. */
static enum wait_reason find_wait_reason(const struct supervisor *supervisor, const char **queue)
{
    const struct work_config *config = supervisor->config;
    const struct monitor *monitor = &supervisor->monitor;
    if (monitor->is_broker_away) {
        return WAITING_FOR_BROKER;
    }
    for (size_t i = 0; monitor->is_current && i < config->queue_count; i++) {
        enum wait_reason reason = find_queues_reason(&monitor->queues[i], config->until_empty);
        if (reason != NOT_WAITING) {
            *queue = config->queue_count > 1 ? config->queues[i] : NULL;
            return reason;
        }
    }
    return NOT_WAITING;
}

/* Says once why no job runs, if that lasts, and says when an outage is over. */
static void report_wait(struct supervisor *supervisor)
{
    struct status_line *line = &supervisor->status_line;
    const char *queue = NULL;
    enum wait_reason reason = find_wait_reason(supervisor, &queue);
    if (reason != line->reason) {
        if (line->reason == WAITING_FOR_BROKER && line->reason_reported) {
            output_note(&supervisor->output, "the broker is back");
        }
        line->reason = reason;
        line->reason_since_ms = supervisor->now_ms;
        line->reason_reported = false;
    }

    bool lasts = supervisor->now_ms >= line->reason_since_ms + WAIT_REPORTED_AFTER_MS;
    if (reason != NOT_WAITING && lasts && !line->reason_reported) {
        output_note(&supervisor->output, "%s%s%s", queue != NULL ? queue : "",
                    queue != NULL ? ": " : "", WAIT_TEXTS[reason]);
        line->reason_reported = true;
    }
}

static void show_progress(struct supervisor *supervisor)
{
    if (!progress_due(&supervisor->status_line.progress)) {
        return;
    }
    uint64_t done_count = blockq_worker_count(supervisor->worker, BLOCKQ_WORKER_TOTAL_DONE);
    uint64_t elapsed_ms = larger(supervisor->now_ms - supervisor->status_line.started_at_ms, 1);
    char text[PROGRESS_SIZE];
    snprintf(text, sizeof text,
             "%" PRIu64 " done, %" PRIu64 " failed, %zu running, %.1f records a second", done_count,
             supervisor->pool.failed_count, supervisor->pool.busy_count,
             (double)(done_count * MS_PER_SECOND) / (double)elapsed_ms);
    output_show_progress(&supervisor->output, text);
}

/* ---- Failures and shutdown ------------------------------------------------------------------ */

static void begin_shutdown(struct supervisor *supervisor)
{
    supervisor->stopping = true;
    blockq_worker_stop(supervisor->worker);
}

static void abort_jobs(struct supervisor *supervisor)
{
    begin_shutdown(supervisor);
    if (!supervisor->result->aborted) {
        supervisor->result->aborted = true;
        supervisor->aborted_at_ms = supervisor->now_ms;
        blockq_worker_set_number(supervisor->worker, BLOCKQ_WORKER_STOP_WAIT_MS, ABORT_WAIT_MS);
        pool_cancel(&supervisor->pool, supervisor->now_ms);
    }
}

static void record_failure(struct work_result *result, enum exit_code code, blockq_status status,
                           const char *message)
{
    if (result->message[0] == '\0') {
        snprintf(result->message, sizeof result->message, "%s", message);
        result->code = code;
        result->broker_status = status;
    }
}

static void record_error(struct work_result *result, const struct error *error)
{
    bool is_usage = error->status == STATUS_INVALID || error->status == STATUS_NOTFOUND;
    record_failure(result, is_usage ? EXIT_USAGE : EXIT_FAILED, BLOCKQ_OK, error->message);
}

/* The running jobs go on, unless the worker has given their leases up. */
static void check_broker(struct supervisor *supervisor, blockq_status status, const char *message)
{
    if (status == BLOCKQ_INTERRUPTED) {
        record_failure(supervisor->result, EXIT_UNREACHABLE, BLOCKQ_OK, message);
    } else if (status != BLOCKQ_OK && status != BLOCKQ_AGAIN) {
        record_failure(supervisor->result, EXIT_FAILED, status, message);
        begin_shutdown(supervisor);
    }
}

static void handle_stop_signal(struct supervisor *supervisor, int number)
{
    if (supervisor->repeats_end_ms != 0) {
        return;
    }
    if (supervisor->result->signal != 0) {
        abort_jobs(supervisor);
    } else {
        supervisor->repeats_end_ms = supervisor->now_ms + STOP_REPEAT_MS;
    }
    supervisor->result->signal = number;
    begin_shutdown(supervisor);
}

static void allow_second_signal(struct supervisor *supervisor)
{
    if (supervisor->repeats_end_ms == 0 || supervisor->now_ms < supervisor->repeats_end_ms) {
        return;
    }
    supervisor->repeats_end_ms = 0;
    if (supervisor->pool.busy_count > 0) {
        output_note(&supervisor->output, "finishing %s; a second signal stops them",
                    units_count(supervisor->pool.busy_count, "running command").text);
    }
}

static void read_signals(struct supervisor *supervisor)
{
    if (supervisor->watches[WATCH_SIGNALS].revents == 0) {
        return;
    }

    int number;
    while ((number = signal_fd_next(&supervisor->signals)) != 0) {
        if (number == SIGCHLD) {
            pool_check_exits(&supervisor->pool, supervisor->now_ms);
        } else {
            handle_stop_signal(supervisor, number);
        }
    }
}

/* ---- The loop ------------------------------------------------------------------------------- */

static void flush_output(struct supervisor *supervisor)
{
    struct work_result *result = supervisor->result;
    if (result->aborted && supervisor->now_ms >= supervisor->aborted_at_ms + READER_WAIT_MS) {
        output_abandon(&supervisor->output);
    }

    output_flush(&supervisor->output);
    if (supervisor->output.out->failure != 0 && !result->aborted) {
        struct error error;
        errno = supervisor->output.out->failure;
        error_system(&error, "cannot write to standard output");
        record_failure(result, EXIT_LOCAL_IO, BLOCKQ_OK, error.message);
        abort_jobs(supervisor);
    }
}

/*
 * With --until-empty, the first look after a job comes at once, as it is likely to be the last.
 * After a failure or a snooze it does not, since a short delay may yet bring work.
 */
static void set_idle_time(struct supervisor *supervisor, uint64_t idle_ms)
{
    if (supervisor->pool.failed_count + supervisor->pool.snoozed_count > 0) {
        idle_ms = IDLE_UNTIL_EMPTY_MS;
    }
    if (supervisor->config->until_empty && supervisor->idle_ms != idle_ms) {
        supervisor->idle_ms = idle_ms;
        blockq_worker_set_number(supervisor->worker, BLOCKQ_WORKER_IDLE_MS, idle_ms);
    }
}

/* False if there is no job now. */
static bool start_job(struct supervisor *supervisor)
{
    blockq_job *job = NULL;
    blockq_status status = blockq_worker_take(supervisor->worker, 0, &job);
    check_broker(supervisor, status, blockq_worker_message(supervisor->worker));
    supervisor->awaits_worker = status == BLOCKQ_AGAIN;
    if (job == NULL) {
        if (status == BLOCKQ_OK) {
            monitor_ask(&supervisor->monitor);
            set_idle_time(supervisor, IDLE_UNTIL_EMPTY_MS);
            supervisor->more_to_start = true;
        }
        return false;
    }

    struct error error;
    monitor_outdate(&supervisor->monitor);
    set_idle_time(supervisor, 0);
    if (pool_start(&supervisor->pool, job, &error) != STATUS_OK) {
        record_error(supervisor->result, &error);
        begin_shutdown(supervisor);
    }
    return true;
}

/* An idle worker leases nothing until it is asked for a job, so an empty queue stays a fact. */
static bool may_start_job(const struct supervisor *supervisor)
{
    bool may_be_empty = supervisor->config->until_empty && monitor_is_asking(&supervisor->monitor);
    return !supervisor->stopping && !may_be_empty && pool_has_room(&supervisor->pool);
}

static void start_jobs(struct supervisor *supervisor)
{
    size_t starts = 0;
    set_idle_time(supervisor, supervisor->idle_ms);
    supervisor->awaits_worker = false;
    supervisor->more_to_start = false;
    while (starts < STARTS_PER_TURN && may_start_job(supervisor) && start_job(supervisor)) {
        starts++;
    }
    supervisor->more_to_start |= starts == STARTS_PER_TURN;
}

/*
 * Blocked records are waited for, unless all that can hold them back is parked. The records behind
 * a strict queue's failed one are waited for if they are in later blocks, or if a limit on its
 * deliveries will end the wait.
 */
static bool is_emptied(const struct watched_queue *queue)
{
    const struct queue_state *state = &queue->state;
    const struct state_counts *counts = &state->counts;
    bool is_held_up = queue->is_strict && !queue->is_paused && state->counts_records &&
                      state->ready + state->delayed + state->parked == 1 &&
                      (counts->parked > 0 || (counts->delayed > 0 && !queue->has_delivery_limit));
    bool will_unblock = counts->blocked > 0 && counts->delayed > 0;
    return counts->leased == 0 && !will_unblock && (counts->ready == 0 || is_held_up);
}

static bool are_all_emptied(const struct monitor *monitor)
{
    bool are_emptied = true;
    for (size_t i = 0; i < monitor->config->queue_count; i++) {
        are_emptied &= is_emptied(&monitor->queues[i]);
    }
    return are_emptied;
}

static void check_queue(struct supervisor *supervisor)
{
    struct monitor *monitor = &supervisor->monitor;
    if (supervisor->stopping) {
        monitor_cancel(monitor);
        return;
    }
    check_broker(supervisor, monitor_receive(monitor), blockq_client_message(monitor->client));
    if (supervisor->config->until_empty && monitor->is_current && !monitor_is_asking(monitor) &&
        are_all_emptied(monitor)) {
        supervisor->result->emptied = true;
        begin_shutdown(supervisor);
    }
}

static void flush_worker(struct supervisor *supervisor)
{
    if (supervisor->stopping && supervisor->pool.busy_count == 0) {
        blockq_status status = blockq_worker_flush(supervisor->worker, 0);
        check_broker(supervisor, status, blockq_worker_message(supervisor->worker));
        supervisor->awaits_worker = status == BLOCKQ_AGAIN;
        supervisor->is_flushed = status != BLOCKQ_AGAIN;
    }
}

static void wait_for_events(struct supervisor *supervisor)
{
    struct pollfd *watches = supervisor->watches;
    int timeout_ms =
        supervisor->pool.busy_count > 0 || supervisor->stopping ? BUSY_TICK_MS : IDLE_TICK_MS;
    int monitor_ms = blockq_client_watch(supervisor->monitor.client, &watches[WATCH_MONITOR]);
    if (monitor_ms >= 0 && monitor_ms < timeout_ms) {
        timeout_ms = monitor_ms;
    }
    watches[WATCH_SIGNALS] = (struct pollfd){.fd = supervisor->signals.fd, .events = POLLIN};
    watches[WATCH_WORKER] = (struct pollfd){
        .fd = supervisor->awaits_worker ? blockq_worker_fd(supervisor->worker) : -1,
        .events = POLLIN,
    };
    output_watch(&supervisor->output, &watches[WATCH_OUTPUT]);
    pool_watch(&supervisor->pool, &watches[WATCH_POOL]);

    /* A failed poll reports no events, and is simply made again on the next turn. */
    nfds_t count = WATCH_POOL + supervisor->config->jobs * CHILD_WATCHES;
    poll(watches, count, supervisor->more_to_start ? 0 : timeout_ms);
    supervisor->now_ms = clock_uptime_ms();
}

static void run_once(struct supervisor *supervisor)
{
    read_signals(supervisor);
    allow_second_signal(supervisor);
    flush_output(supervisor);
    check_queue(supervisor);

    pool_advance(&supervisor->pool, &supervisor->watches[WATCH_POOL], supervisor->now_ms);
    start_jobs(supervisor);
    flush_worker(supervisor);

    monitor_pass_on_notes(&supervisor->monitor, &supervisor->output);
    report_wait(supervisor);
    show_progress(supervisor);
}

static bool is_finished(const struct supervisor *supervisor)
{
    return supervisor->is_flushed && supervisor->repeats_end_ms == 0 &&
           output_is_flushed(&supervisor->output);
}

static void run_to_end(struct supervisor *supervisor)
{
    supervisor->now_ms = clock_uptime_ms();
    supervisor->status_line =
        (struct status_line){.progress = progress_start(), .started_at_ms = supervisor->now_ms};
    run_once(supervisor);
    while (!is_finished(supervisor)) {
        wait_for_events(supervisor);
        run_once(supervisor);
    }

    struct work_result *result = supervisor->result;
    result->done_count = blockq_worker_count(supervisor->worker, BLOCKQ_WORKER_TOTAL_DONE);
    result->lost_count = blockq_worker_count(supervisor->worker, BLOCKQ_WORKER_TOTAL_LOST);
    result->failed_count = supervisor->pool.failed_count;
    result->snoozed_count = supervisor->pool.snoozed_count;
    result->ends_mid_line = supervisor->output.out->mid_line;
    for (size_t i = 0; i < supervisor->config->queue_count; i++) {
        result->states[i] = supervisor->monitor.queues[i].state;
    }
}

/* The worker's thread starts with the first job that is asked for, and so after the pool's fork. */
static enum status open_and_run(struct supervisor *supervisor, struct error *error)
{
    enum status status = signal_fd_open(&supervisor->signals, error);
    if (status != STATUS_OK) {
        return status;
    }

    output_open(&supervisor->output);
    status = pool_open(&supervisor->pool, supervisor->config, &supervisor->output, error);
    if (status == STATUS_OK) {
        run_to_end(supervisor);
    }

    pool_close(&supervisor->pool);
    output_close(&supervisor->output);
    signal_fd_close(&supervisor->signals);
    return status;
}

/*
 * A pool that takes over a group, or with one slot a strict queue, must repeat at most one record.
 * False if memory ran out.
 */
static bool configure_worker(blockq_worker *worker, const struct work_config *config)
{
    blockq_worker_set_number(worker, BLOCKQ_WORKER_TTL_MS, config->ttl_ms);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_CONCURRENCY, config->jobs);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_PER_BLOCK, config->per_block);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_STOP_WAIT_MS, SHUTDOWN_WAIT_MS);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_IDLE_MS, config->until_empty ? 0 : IDLE_MS);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_ORDERING,
                             config->jobs == 1 ? BLOCKQ_ORDERING_CONFIRMED
                                               : BLOCKQ_ORDERING_STARTED);
    blockq_worker_set_number(worker, BLOCKQ_WORKER_PREFER_FIRST, config->prefers_first);

    blockq_status status = BLOCKQ_OK;
    for (size_t i = 1; status == BLOCKQ_OK && i < config->queue_count; i++) {
        status = blockq_worker_add_queue(worker, config->queues[i]);
    }
    return status == BLOCKQ_OK;
}

void supervisor_run(const struct work_config *config, blockq_client *client,
                    struct work_result *result)
{
    *result = (struct work_result){0};
    struct supervisor supervisor = {.config = config, .result = result};
    monitor_open(&supervisor.monitor, client, config);
    supervisor.worker = blockq_worker_new(client, config->queues[0]);

    struct error error;
    enum status status = error_no_memory(&error);
    if (supervisor.worker != NULL && configure_worker(supervisor.worker, config)) {
        status = open_and_run(&supervisor, &error);
    }
    if (status != STATUS_OK) {
        record_error(result, &error);
    }
    blockq_worker_free(supervisor.worker);
    monitor_close(&supervisor.monitor);
}
