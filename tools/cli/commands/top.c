#include <stdio.h>

#include "common/clock.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/top/screen.h"
#include "tools/cli/top/sheet.h"

#define INTERVAL_MS_MIN 100
#define INTERVAL_MS_MAX ((uint64_t)24 * 60 * 60 * 1000)

/* Keys are not read while the broker is asked, so a silent one is soon given up on. */
#define SCREEN_TIMEOUT_MS 3000

#define KEY_CONTROL_C '\003'

enum {
    TOP_INTERVAL,
    TOP_COUNT,
    TOP_SORT,
    TOP_OPTION_COUNT
};

static const char *const ORDER_NAMES[] = {"records", "push-rate",    "ack-rate", "oldest",
                                          "leased",  "dead-letters", "name",     NULL};
static const enum figure ORDERS[] = {FIGURE_RECORDS, FIGURE_PUSH_RATE, FIGURE_ACK_RATE,
                                     FIGURE_OLDEST,  FIGURE_LEASED,    FIGURE_DEAD_LETTERS,
                                     FIGURE_COUNT};

static const struct option_spec OPTIONS[TOP_OPTION_COUNT] = {
    [TOP_INTERVAL] = {.name = "interval",
                      .kind = OPTION_DURATION,
                      .fallback = "1s",
                      .min = INTERVAL_MS_MIN,
                      .max = INTERVAL_MS_MAX,
                      .help = "the time between snapshots"},
    [TOP_COUNT] = {.name = "count",
                   .letter = 'n',
                   .kind = OPTION_NUMBER,
                   .min = 1,
                   .help = "print this many snapshots as plain text, and end"},
    [TOP_SORT] = {.name = "sort",
                  .kind = OPTION_CHOICE,
                  .fallback = "records",
                  .choices = ORDER_NAMES,
                  .help = "the order of the queues"},
};

struct watch {
    const struct invocation *call;
    struct sample sample;
    size_t order;
    blockq_status status; /* of the last try for a sample */
    const char *problem;  /* if that failed */
    uint64_t next_ms;     /* the uptime of the next try */
};

static void renew(struct watch *watch)
{
    watch->status = sample_renew(&watch->sample, watch->call, &watch->problem);
    watch->next_ms = clock_uptime_ms() + watch->call->options[TOP_INTERVAL].number;
    sample_sort(&watch->sample, ORDERS[watch->order]);
}

static uint64_t ms_to_next(const struct watch *watch)
{
    return watch->next_ms - smaller(clock_uptime_ms(), watch->next_ms);
}

static enum exit_code print_snapshots(struct watch *watch)
{
    const struct option_value *count = &watch->call->options[TOP_COUNT];
    enum exit_code code = EXIT_OK;

    for (uint64_t done = 0; code == EXIT_OK && (!count->given || done < count->number); done++) {
        stop_poll(NULL, 0, (int)ms_to_next(watch));
        renew(watch);
        if (watch->status != BLOCKQ_OK) {
            return broker_failure(watch->status, watch->problem);
        }
        code = watch->call->json ? sheet_print_json(&watch->sample) : sheet_print(&watch->sample);
        if (fflush(stdout) != 0 || ferror(stdout)) {
            break;
        }
    }
    return code;
}

static void draw(struct screen *screen, const struct watch *watch)
{
    const struct sample *sample = &watch->sample;
    bool is_stale = watch->status != BLOCKQ_OK;
    struct buffer line = {0};

    screen_begin(screen);
    sheet_summary(&line, sample);
    screen_line(screen, &line, false);
    if (is_stale) {
        buffer_format(&line, "OUT OF DATE: %s", watch->problem);
    } else {
        buffer_format(&line, "sorted by %s; s sorts, q quits", ORDER_NAMES[watch->order]);
    }
    screen_line(screen, &line, is_stale);
    sheet_heading(&line, screen->width);
    screen_line(screen, &line, true);

    for (size_t i = 0; i < sample_count(sample) && screen->lines < screen->height; i++) {
        sheet_row(&line, sample_row(sample, i), screen->width);
        screen_line(screen, &line, false);
    }
    screen_end(screen);
    buffer_free(&line);
}

/* A broker that is away may come back. */
static bool can_go_on(const struct watch *watch)
{
    return watch->status == BLOCKQ_OK || watch->status == BLOCKQ_UNREACHABLE ||
           watch->status == BLOCKQ_TIMEOUT || watch->status == BLOCKQ_NOTLEADER;
}

static void follow(struct screen *screen, struct watch *watch)
{
    while (can_go_on(watch) && !ferror(stdout)) {
        draw(screen, watch);
        char key = screen_wait(screen, ms_to_next(watch));
        if (key == 'q' || key == KEY_CONTROL_C || stop_requested()) {
            return;
        }

        if (key == 's') {
            watch->order = (watch->order + 1) % COUNT_OF(ORDERS);
            sample_sort(&watch->sample, ORDERS[watch->order]);
        } else if (ms_to_next(watch) == 0) {
            renew(watch);
        }
    }
}

static enum exit_code show_live(struct watch *watch)
{
    renew(watch);
    if (watch->status != BLOCKQ_OK) {
        return broker_failure(watch->status, watch->problem);
    }
    enum exit_code code = broker_be_impatient(watch->call, SCREEN_TIMEOUT_MS);
    if (code != EXIT_OK) {
        return code;
    }

    struct screen screen;
    stop_catch_signals();
    screen_open(&screen);
    follow(&screen, watch);
    screen_close(&screen);

    if (stop_requested()) {
        return stop_exit_code();
    }
    return can_go_on(watch) ? EXIT_OK : broker_failure(watch->status, watch->problem);
}

static enum exit_code run(const struct invocation *call)
{
    struct watch watch = {.call = call, .order = call->options[TOP_SORT].number};
    bool live = !call->json && !call->options[TOP_COUNT].given && screen_is_possible();

    enum exit_code code = live ? show_live(&watch) : print_snapshots(&watch);
    sample_free(&watch.sample);
    return code;
}

const struct command TOP_COMMAND = {
    .name = "top",
    .summary = "watch the queues live",
    .usage = "[PREFIX]",
    .description = "Shows, for each queue or those that start with PREFIX, the unfinished records, "
                   "the records pushed and acked each second, the age of the oldest, the leases, "
                   "and the records in its dead-letter queue. Documents are left out.\n\n"
                   "On a terminal it fills the window: s changes the order, and q quits. In a "
                   "pipe, or with --count or --json, it prints one snapshot after another. The "
                   "first has no rates.",
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = TOP_OPTION_COUNT,
    .examples = {{"Watch everything", "blockq top"},
                 {"Find what has waited longest", "blockq top crawl/ --sort oldest"},
                 {"Record a minute", "blockq top --json --interval 10s --count 7"}},
    .takes_shard = true,
    .takes_stale = true,
    .run = run,
};
