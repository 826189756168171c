/*
 * The loop that connects the pool to the broker. It is one thread, and waits only in its one poll.
 *
 * It shuts down in up to two steps. A signal, an empty queue or most failures set `stopping`: the
 * running jobs finish, and the other records are released. A second signal, or a failure of the
 * acker or of standard output, sets `aborted`: the running jobs are stopped too.
 */

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"
#include "tools/cli/work/connections.h"
#include "tools/cli/work/pool.h"

/* Events wake the loop at once. Deadlines are only looked at this often. */
#define BUSY_TICK_MS 20
#define IDLE_TICK_MS 250

/* How long the broker gets to confirm the last results, once no job is running. */
#define SHUTDOWN_WAIT_MS 10000
#define ABORT_WAIT_MS    2000

/* After an abort, how long the reader of our output gets to take the rest. */
#define READER_WAIT_MS (CHILD_STOP_GRACE_MS + 1000)

/* Blocks are prefetched for this much work, which hides the round trip to the broker. */
#define PREFETCH_US (50 * US_PER_MS)

/* Nothing is prefetched while the held blocks are larger than this. */
#define PREFETCH_BYTES_MAX (64 * MIB)

/* A block that has waited this long for its first slot was leased too early. */
#define UNSTARTED_MS_MAX 1000

/* A shorter wait is not worth a line. */
#define WAIT_REPORTED_AFTER_MS 1000

#define PROGRESS_SIZE 160

enum watch {
    WATCH_SIGNALS,
    WATCH_LEASER,
    WATCH_ACKER,
    WATCH_OUTPUT,
    WATCH_POOL = WATCH_OUTPUT + OUTPUT_WATCHES,
};

enum wait_reason {
    NOT_WAITING,
    WAITING_FOR_BROKER,
    WAITING_FOR_RESUME,
    WAITING_FOR_HEAD,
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
    struct held_leases leases;
    struct pool pool;
    struct leaser leaser;
    struct acker acker;
    struct status_line status_line;

    uint64_t now_ms;
    bool stopping;           /* no further job starts */
    uint64_t repeats_end_ms; /* until then a further signal counts as the first; else 0 */
    uint64_t aborted_at_ms;
    uint64_t last_busy_at_ms; /* or when stopping began, if that is later */
    struct pollfd watches[WATCH_POOL + JOBS_MAX * CHILD_WATCHES];
};

/* ---- Prefetch ------------------------------------------------------------------------------- */

/* If a lease that runs alone crashes this pool too, no other lease should lose a delivery. */
static bool halt_all_but_lone_lease(struct held_leases *leases)
{
    for (size_t i = 0; i < leases->count; i++) {
        struct held_lease *held = leases->items[i];
        if (held->runs_alone && !held->halted && !held->ended) {
            held_leases_halt(leases);
            held->halted = false;
            return true;
        }
    }
    return false;
}

/* Halts the leases that should be given back, and resets the estimates that led to taking them. */
static void trim_prefetch(struct supervisor *supervisor)
{
    struct held_leases *leases = &supervisor->leases;
    if (halt_all_but_lone_lease(leases)) {
        supervisor->leaser.jobs_per_block = 0;
        return;
    }

    for (size_t i = 0; i < leases->count; i++) {
        struct held_lease *held = leases->items[i];
        bool unstarted = held_lease_has_work(held) && held->next_index == 0;
        if (unstarted && supervisor->now_ms >= held->leased_at_ms + UNSTARTED_MS_MAX) {
            held->halted = true;
            supervisor->pool.average_run_us = 0;
        }
    }
}

struct held_totals {
    size_t jobs; /* that have yet to start */
    size_t size;
    bool has_lone_lease;
    bool has_redelivery;
};

static struct held_totals sum_up(const struct held_leases *leases, bool per_block)
{
    struct held_totals totals = {0};
    for (size_t i = 0; i < leases->count; i++) {
        const struct held_lease *held = leases->items[i];
        totals.size += held->size;
        totals.has_lone_lease |= held->runs_alone;
        totals.has_redelivery |= blockq_lease_deliveries(held->lease) > 1;
        if (held_lease_has_work(held)) {
            totals.jobs += per_block ? 1 : held->unstarted;
        }
    }
    return totals;
}

/* Enough that no slot waits for the broker, but none that another pool could be working on. */
static size_t blocks_to_lease(const struct supervisor *supervisor)
{
    const struct held_leases *leases = &supervisor->leases;
    const struct pool *pool = &supervisor->pool;
    struct held_totals totals = sum_up(leases, pool->config->per_block);
    size_t jobs_wanted = pool->config->jobs - pool->busy_count;

    /* If a redelivered block crashes the pool again, a prefetched block loses a delivery too. */
    if (pool->average_run_us != 0 && totals.size < PREFETCH_BYTES_MAX && !totals.has_redelivery) {
        jobs_wanted += pool->config->jobs * (PREFETCH_US / pool->average_run_us);
    }
    if (totals.jobs >= jobs_wanted || totals.has_lone_lease || output_is_congested(pool->output)) {
        return 0;
    }

    size_t jobs_per_block = supervisor->leaser.jobs_per_block;
    size_t blocks = jobs_per_block == 0 ? 1 : (jobs_wanted - totals.jobs - 1) / jobs_per_block + 1;
    return smaller(blocks, smaller(REPLY_COUNT_MAX, HELD_LEASES_MAX - leases->count));
}

/* ---- The status line ------------------------------------------------------------------------ */

static const char *const WAIT_TEXTS[] = {
    [WAITING_FOR_BROKER] = "the broker does not answer; trying again",
    [WAITING_FOR_RESUME] = "waiting: the queue is paused; `blockq resume` lets it go on",
    [WAITING_FOR_HEAD] = "waiting: the queue is in strict order, and its head block is delayed or "
                         "parked; `blockq peek` shows why",
    [WAITING_FOR_OTHERS] = "waiting for blocks that are leased elsewhere to finish or run out",
};

static enum wait_reason find_wait_reason(const struct supervisor *supervisor)
{
    const struct pool *pool = &supervisor->pool;
    const struct leaser *leaser = &supervisor->leaser;
    const struct queue_state *totals = &leaser->totals;
    if (connection_is_down(&leaser->connection) ||
        connection_is_down(&supervisor->acker.connection)) {
        return WAITING_FOR_BROKER;
    }
    if (pool->busy_count > 0 || !leaser->found_nothing) {
        return NOT_WAITING;
    }
    if (leaser->settings.paused) {
        return WAITING_FOR_RESUME;
    }
    if (totals->leased > 0) {
        return pool->config->until_empty ? WAITING_FOR_OTHERS : NOT_WAITING;
    }
    return leaser->settings.strict && totals->ready > 0 ? WAITING_FOR_HEAD : NOT_WAITING;
}

/* Says once why no job runs, if that lasts, and says when an outage is over. */
static void report_wait(struct supervisor *supervisor)
{
    struct status_line *line = &supervisor->status_line;
    enum wait_reason reason = find_wait_reason(supervisor);
    if (reason != line->reason) {
        bool connected = blockq_client_is_connected(supervisor->leaser.connection.client) ||
                         blockq_client_is_connected(supervisor->acker.connection.client);
        if (line->reason == WAITING_FOR_BROKER && line->reason_reported && connected) {
            output_note(&supervisor->output, "the broker is back");
        }
        line->reason = reason;
        line->reason_since_ms = supervisor->now_ms;
        line->reason_reported = false;
    }

    bool lasts = supervisor->now_ms >= line->reason_since_ms + WAIT_REPORTED_AFTER_MS;
    if (reason != NOT_WAITING && lasts && !line->reason_reported) {
        output_note(&supervisor->output, "%s", WAIT_TEXTS[reason]);
        line->reason_reported = true;
    }
}

static void show_progress(struct supervisor *supervisor)
{
    if (!progress_due(&supervisor->status_line.progress)) {
        return;
    }
    uint64_t done_count = supervisor->acker.done_count;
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
    if (!supervisor->stopping) {
        supervisor->stopping = true;
        supervisor->last_busy_at_ms = supervisor->now_ms;
    }
}

static void abort_jobs(struct supervisor *supervisor)
{
    begin_shutdown(supervisor);
    if (!supervisor->result->aborted) {
        supervisor->result->aborted = true;
        supervisor->aborted_at_ms = supervisor->now_ms;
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

/* If the leaser fails, the running jobs can still finish. */
static void check_leaser(struct supervisor *supervisor, blockq_status status)
{
    if (status != BLOCKQ_OK) {
        blockq_client *client = supervisor->leaser.connection.client;
        record_failure(supervisor->result, EXIT_FAILED, status, blockq_client_message(client));
        blockq_client_reset(client);
        begin_shutdown(supervisor);
    }
}

/* If the acker fails, their results could not be reported, so they are stopped. */
static void check_acker(struct supervisor *supervisor, blockq_status status)
{
    if (status != BLOCKQ_OK) {
        blockq_client *client = supervisor->acker.connection.client;
        record_failure(supervisor->result, EXIT_FAILED, status, blockq_client_message(client));
        acker_abandon(&supervisor->acker, &supervisor->leases);
        abort_jobs(supervisor);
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

static void start_jobs(struct supervisor *supervisor)
{
    struct error error;
    trim_prefetch(supervisor);
    if (supervisor->stopping) {
        held_leases_halt(&supervisor->leases);
    }
    if (pool_fill(&supervisor->pool, &supervisor->leases, supervisor->now_ms, &error) !=
        STATUS_OK) {
        record_error(supervisor->result, &error);
        begin_shutdown(supervisor);
    }
}

static bool holds_overdue_lease(const struct supervisor *supervisor)
{
    for (size_t i = 0; i < supervisor->leases.count; i++) {
        if (held_lease_is_overdue(supervisor->leases.items[i], supervisor->now_ms)) {
            return true;
        }
    }
    return false;
}

static void receive_leases(struct supervisor *supervisor)
{
    /*
     * After an outage, a new lease could be on a block that this pool still holds, and would make
     * the pending acks stale. So the old leases are extended first.
     */
    if (supervisor->stopping || holds_overdue_lease(supervisor)) {
        leaser_cancel_unsent(&supervisor->leaser);
    }
    check_leaser(supervisor,
                 leaser_receive(&supervisor->leaser, &supervisor->leases, supervisor->now_ms));
}

static bool queue_is_empty(const struct supervisor *supervisor)
{
    const struct leaser *leaser = &supervisor->leaser;
    return leaser->found_nothing && supervisor->leases.count == 0 && leaser->totals.ready == 0 &&
           leaser->totals.leased == 0;
}

static void request_leases(struct supervisor *supervisor)
{
    if (supervisor->stopping ||
        !connection_is_ready(&supervisor->leaser.connection, supervisor->now_ms) ||
        holds_overdue_lease(supervisor)) {
        return;
    }

    if (supervisor->config->until_empty && queue_is_empty(supervisor)) {
        supervisor->result->emptied = true;
        begin_shutdown(supervisor);
        return;
    }

    size_t count = blocks_to_lease(supervisor);
    if (count > 0) {
        check_leaser(supervisor, leaser_send(&supervisor->leaser, count));
    }
}

static void check_shutdown_deadline(struct supervisor *supervisor)
{
    if (supervisor->pool.busy_count > 0) {
        supervisor->last_busy_at_ms = supervisor->now_ms;
    }

    uint64_t wait_ms = supervisor->result->aborted ? ABORT_WAIT_MS : SHUTDOWN_WAIT_MS;
    if (!supervisor->stopping || supervisor->now_ms < supervisor->last_busy_at_ms + wait_ms) {
        return;
    }

    if (supervisor->leases.count > 0) {
        record_failure(supervisor->result, EXIT_UNREACHABLE, BLOCKQ_OK,
                       "the broker did not take the last results; their records will be delivered "
                       "again when the leases run out");
    }
    blockq_client_reset(supervisor->leaser.connection.client);
    acker_abandon(&supervisor->acker, &supervisor->leases);
}

static int watch_connection(const struct connection *connection, struct pollfd *watch,
                            int timeout_ms)
{
    if (blockq_client_pending(connection->client) == 0) {
        *watch = (struct pollfd){.fd = -1};
        return timeout_ms;
    }

    int own_ms = blockq_client_watch(connection->client, watch);
    return own_ms >= 0 && own_ms < timeout_ms ? own_ms : timeout_ms;
}

static void wait_for_events(struct supervisor *supervisor)
{
    struct pollfd *watches = supervisor->watches;
    int timeout_ms =
        supervisor->leases.count > 0 || supervisor->stopping ? BUSY_TICK_MS : IDLE_TICK_MS;
    timeout_ms =
        watch_connection(&supervisor->leaser.connection, &watches[WATCH_LEASER], timeout_ms);
    timeout_ms = watch_connection(&supervisor->acker.connection, &watches[WATCH_ACKER], timeout_ms);
    watches[WATCH_SIGNALS] = (struct pollfd){.fd = supervisor->signals.fd, .events = POLLIN};
    output_watch(&supervisor->output, &watches[WATCH_OUTPUT]);
    pool_watch(&supervisor->pool, &watches[WATCH_POOL]);

    /* A failed poll reports no events, and is simply made again on the next turn. */
    nfds_t count = WATCH_POOL + supervisor->config->jobs * CHILD_WATCHES;
    poll(watches, count, supervisor->pool.more_to_start ? 0 : timeout_ms);
    supervisor->now_ms = clock_uptime_ms();
}

/* Reads signals and replies, then advances the jobs, and last sends requests. */
static void run_once(struct supervisor *supervisor)
{
    read_signals(supervisor);
    allow_second_signal(supervisor);
    flush_output(supervisor);
    check_acker(supervisor, acker_receive(&supervisor->acker, supervisor->now_ms));
    receive_leases(supervisor);

    pool_advance(&supervisor->pool, &supervisor->watches[WATCH_POOL], supervisor->now_ms);
    check_shutdown_deadline(supervisor);
    held_leases_sweep(&supervisor->leases);
    start_jobs(supervisor);

    check_acker(supervisor,
                acker_send(&supervisor->acker, &supervisor->leases, supervisor->now_ms));
    request_leases(supervisor);
    report_wait(supervisor);
    show_progress(supervisor);
}

static bool is_finished(const struct supervisor *supervisor)
{
    return supervisor->stopping && supervisor->repeats_end_ms == 0 &&
           supervisor->leases.count == 0 &&
           blockq_client_pending(supervisor->leaser.connection.client) == 0 &&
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
    result->done_count = supervisor->acker.done_count;
    result->failed_count = supervisor->pool.failed_count;
    result->lost_count = supervisor->acker.lost_count;
    result->ends_mid_line = supervisor->output.out->mid_line;
    result->totals = supervisor->leaser.totals;
}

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
    held_leases_free(&supervisor->leases);
    leaser_free(&supervisor->leaser);
    output_close(&supervisor->output);
    signal_fd_close(&supervisor->signals);
    return status;
}

void supervisor_run(const struct work_config *config, blockq_client *client,
                    struct work_result *result)
{
    *result = (struct work_result){0};
    blockq_client *leasing_client = blockq_client_copy(client);
    struct supervisor supervisor = {
        .config = config,
        .result = result,
        .leaser = {.config = config,
                   .connection = {.client = leasing_client, .output = &supervisor.output}},
        .acker = {.queue = config->queue,
                  .connection = {.client = client, .output = &supervisor.output}},
    };

    struct error error;
    enum status status =
        leasing_client != NULL ? open_and_run(&supervisor, &error) : error_no_memory(&error);
    if (status != STATUS_OK) {
        record_error(result, &error);
    }
    blockq_client_free(leasing_client);
}
