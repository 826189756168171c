#include "tools/cli/work/master.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/work/commentary.h"
#include "tools/cli/work/supply.h"

/* Events wake the loop at once. Deadlines are only looked at this often. */
#define BUSY_TICK_MS 20
#define IDLE_TICK_MS 250

/* How long the broker gets to hear the last results, once no command runs any more. */
#define FAREWELL_MS         10000
#define HURRIED_FAREWELL_MS 2000

/* How long a pool that was cut short waits for the reader of its output. */
#define READER_PATIENCE_MS (CHILD_STOP_GRACE_MS + 1000)

enum watch {
    WATCH_SIGNALS,
    WATCH_INTAKE,
    WATCH_SETTLER,
    WATCH_CONSOLE,
    WATCH_POOL = WATCH_CONSOLE + CONSOLE_WATCHES,
};

struct master {
    const struct plan *plan;
    struct result *result;
    struct signal_fd signals;
    struct console console;
    struct holdings holdings;
    struct pool pool;
    struct intake intake;
    struct settler settler;
    struct commentary commentary;

    uint64_t now_ms;
    bool stopping;           /* no further record starts */
    uint64_t repeats_end_ms; /* until then a further signal is part of the first; else 0 */
    uint64_t cut_short_at_ms;
    uint64_t last_busy_at_ms; /* or when stopping began, if that is later */
    struct pollfd watches[WATCH_POOL + JOBS_MAX * CHILD_WATCHES];
};

static void stop_gently(struct master *master)
{
    if (!master->stopping) {
        master->stopping = true;
        master->last_busy_at_ms = master->now_ms;
    }
}

static void cut_short(struct master *master)
{
    stop_gently(master);
    if (!master->result->cut_short) {
        master->result->cut_short = true;
        master->cut_short_at_ms = master->now_ms;
        pool_cancel(&master->pool, master->now_ms);
    }
}

static void record_failure(struct result *result, enum exit_code code, blockq_status status,
                           const char *message)
{
    if (result->message[0] == '\0') {
        snprintf(result->message, sizeof result->message, "%s", message);
        result->code = code;
        result->broker_status = status;
    }
}

static void record_error(struct result *result, const struct error *error)
{
    bool is_usage = error->status == STATUS_INVALID || error->status == STATUS_NOTFOUND;
    record_failure(result, is_usage ? EXIT_USAGE : EXIT_FAILED, BLOCKQ_OK, error->message);
}

/* Without new leases, the work in hand can still be finished. */
static void check_intake(struct master *master, blockq_status status)
{
    if (status != BLOCKQ_OK) {
        blockq_client *client = master->intake.link.client;
        record_failure(master->result, EXIT_FAILED, status, blockq_client_message(client));
        blockq_client_reset(client);
        stop_gently(master);
    }
}

/* Without acks and extensions, it cannot. */
static void check_settler(struct master *master, blockq_status status)
{
    if (status != BLOCKQ_OK) {
        blockq_client *client = master->settler.link.client;
        record_failure(master->result, EXIT_FAILED, status, blockq_client_message(client));
        settler_abandon(&master->settler, &master->holdings);
        cut_short(master);
    }
}

static void take_stop_signal(struct master *master, int number)
{
    if (master->repeats_end_ms != 0) {
        return;
    }
    if (master->result->signal != 0) {
        cut_short(master);
    } else {
        master->repeats_end_ms = master->now_ms + STOP_REPEAT_MS;
    }
    master->result->signal = number;
    stop_gently(master);
}

static void allow_second_signal(struct master *master)
{
    if (master->repeats_end_ms == 0 || master->now_ms < master->repeats_end_ms) {
        return;
    }
    master->repeats_end_ms = 0;
    if (master->pool.busy_count > 0) {
        console_note(&master->console, "finishing %s; a second signal stops them",
                     units_count(master->pool.busy_count, "running command").text);
    }
}

static void take_signals(struct master *master)
{
    if (master->watches[WATCH_SIGNALS].revents == 0) {
        return;
    }

    int number;
    while ((number = signal_fd_next(&master->signals)) != 0) {
        if (number == SIGCHLD) {
            pool_check_exits(&master->pool, master->now_ms);
        } else {
            take_stop_signal(master, number);
        }
    }
}

static void flush_output(struct master *master)
{
    struct result *result = master->result;
    if (result->cut_short && master->now_ms >= master->cut_short_at_ms + READER_PATIENCE_MS) {
        console_abandon(&master->console);
    }

    console_flush(&master->console);
    if (master->console.output->failure != 0 && !result->cut_short) {
        struct error error;
        errno = master->console.output->failure;
        error_system(&error, "cannot write to standard output");
        record_failure(result, EXIT_LOCAL_IO, BLOCKQ_OK, error.message);
        cut_short(master);
    }
}

static void start_records(struct master *master)
{
    struct error error;
    supply_trim(&master->holdings, &master->pool, &master->intake, master->now_ms);
    if (master->stopping) {
        holdings_halt(&master->holdings);
    }
    if (pool_fill(&master->pool, &master->holdings, master->now_ms, &error) != STATUS_OK) {
        record_error(master->result, &error);
        stop_gently(master);
    }
}

static bool holds_overdue_lease(const struct master *master)
{
    for (size_t i = 0; i < master->holdings.count; i++) {
        if (holding_is_overdue(master->holdings.items[i], master->now_ms)) {
            return true;
        }
    }
    return false;
}

static void take_leases(struct master *master)
{
    /*
     * After an outage, a new lease could be on a block that this pool still holds, and would void
     * the acks that it has saved up. So the old leases are renewed first.
     */
    if (master->stopping || holds_overdue_lease(master)) {
        intake_withdraw(&master->intake);
    }
    check_intake(master, intake_receive(&master->intake, &master->holdings, master->now_ms));
}

static bool queue_is_empty(const struct master *master)
{
    const struct intake *intake = &master->intake;
    return intake->found_nothing && master->holdings.count == 0 && intake->totals.ready == 0 &&
           intake->totals.leased == 0;
}

static void ask_for_leases(struct master *master)
{
    if (master->stopping || !link_is_ready(&master->intake.link, master->now_ms) ||
        holds_overdue_lease(master)) {
        return;
    }

    if (master->plan->until_empty && queue_is_empty(master)) {
        master->result->emptied = true;
        stop_gently(master);
        return;
    }

    size_t count = supply_shortfall(&master->holdings, &master->pool, &master->intake);
    if (count > 0) {
        check_intake(master, intake_ask(&master->intake, count));
    }
}

static void leave_silent_broker(struct master *master)
{
    if (master->pool.busy_count > 0) {
        master->last_busy_at_ms = master->now_ms;
    }

    uint64_t patience_ms = master->result->cut_short ? HURRIED_FAREWELL_MS : FAREWELL_MS;
    if (!master->stopping || master->now_ms < master->last_busy_at_ms + patience_ms) {
        return;
    }

    if (master->holdings.count > 0) {
        record_failure(master->result, EXIT_UNREACHABLE, BLOCKQ_OK,
                       "the broker did not take the last results; their records will be delivered "
                       "again when the leases run out");
    }
    blockq_client_reset(master->intake.link.client);
    settler_abandon(&master->settler, &master->holdings);
}

static int watch_link(const struct link *link, struct pollfd *watch, int timeout_ms)
{
    if (blockq_client_pending(link->client) == 0) {
        *watch = (struct pollfd){.fd = -1};
        return timeout_ms;
    }

    int own_ms = blockq_client_watch(link->client, watch);
    return own_ms >= 0 && own_ms < timeout_ms ? own_ms : timeout_ms;
}

static void wait_for_events(struct master *master)
{
    struct pollfd *watches = master->watches;
    int timeout_ms = master->holdings.count > 0 || master->stopping ? BUSY_TICK_MS : IDLE_TICK_MS;
    timeout_ms = watch_link(&master->intake.link, &watches[WATCH_INTAKE], timeout_ms);
    timeout_ms = watch_link(&master->settler.link, &watches[WATCH_SETTLER], timeout_ms);
    watches[WATCH_SIGNALS] = (struct pollfd){.fd = master->signals.fd, .events = POLLIN};
    console_watch(&master->console, &watches[WATCH_CONSOLE]);
    pool_watch(&master->pool, &watches[WATCH_POOL]);

    /* A failed poll reports no events, and is simply made again on the next turn. */
    nfds_t count = WATCH_POOL + master->plan->jobs * CHILD_WATCHES;
    poll(watches, count, master->pool.more_to_start ? 0 : timeout_ms);
    master->now_ms = clock_uptime_ms();
}

/* News comes in first, then the children move on, and last the broker hears of it. */
static void take_turn(struct master *master)
{
    take_signals(master);
    allow_second_signal(master);
    flush_output(master);
    check_settler(master, settler_receive(&master->settler, master->now_ms));
    take_leases(master);

    pool_advance(&master->pool, &master->watches[WATCH_POOL], master->now_ms);
    leave_silent_broker(master);
    holdings_sweep(&master->holdings);
    start_records(master);

    check_settler(master, settler_send(&master->settler, &master->holdings, master->now_ms));
    ask_for_leases(master);
    commentary_update(&master->commentary, &master->pool, &master->intake, &master->settler,
                      master->now_ms);
}

static bool is_finished(const struct master *master)
{
    return master->stopping && master->repeats_end_ms == 0 && master->holdings.count == 0 &&
           blockq_client_pending(master->intake.link.client) == 0 &&
           console_is_flushed(&master->console);
}

static void run_to_end(struct master *master)
{
    master->now_ms = clock_uptime_ms();
    master->commentary = commentary_start(master->now_ms);
    take_turn(master);
    while (!is_finished(master)) {
        wait_for_events(master);
        take_turn(master);
    }

    struct result *result = master->result;
    result->done_count = master->settler.done_count;
    result->failed_count = master->pool.failed_count;
    result->lost_count = master->settler.lost_count;
    result->ends_mid_line = master->console.output->mid_line;
    result->totals = master->intake.totals;
}

static enum status open_and_run(struct master *master, struct error *error)
{
    enum status status = signal_fd_open(&master->signals, error);
    if (status != STATUS_OK) {
        return status;
    }

    console_open(&master->console);
    status = pool_open(&master->pool, master->plan, &master->console, error);
    if (status == STATUS_OK) {
        run_to_end(master);
    }

    pool_close(&master->pool);
    holdings_free(&master->holdings);
    intake_free(&master->intake);
    console_close(&master->console);
    signal_fd_close(&master->signals);
    return status;
}

void master_run(const struct plan *plan, blockq_client *client, struct result *result)
{
    *result = (struct result){0};
    struct master *master = calloc(1, sizeof *master);
    blockq_client *leasing_client = blockq_client_copy(client);

    struct error error;
    enum status status;
    if (master == NULL || leasing_client == NULL) {
        status = error_no_memory(&error);
    } else {
        master->plan = plan;
        master->result = result;
        master->intake.plan = plan;
        master->intake.link = (struct link){.client = leasing_client, .console = &master->console};
        master->settler.queue = plan->queue;
        master->settler.link = (struct link){.client = client, .console = &master->console};
        status = open_and_run(master, &error);
    }
    if (status != STATUS_OK) {
        record_error(result, &error);
    }

    blockq_client_free(leasing_client);
    free(master);
}
