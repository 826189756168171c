#include <inttypes.h>

#include "common/bounds.h"
#include "common/units.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/state.h"

enum {
    STATS_VERSION,
    STATS_OPTION_COUNT
};

static const struct option_spec OPTIONS[STATS_OPTION_COUNT] = {
    [STATS_VERSION] = {SPEC_QUEUE_VERSION},
};

static void print_count(const blockq_reply *stats, const char *key, const char *noun)
{
    report_line("%-14s%s", key, units_count(reply_number(stats, key), noun).text);
}

static void print_stats(const blockq_reply *stats)
{
    report_line("%-14s%" PRIu64 " (%s)", "records", reply_number(stats, "records"),
                units_rough_size(reply_number(stats, "bytes")).text);
    print_count(stats, "ready", "block");
    print_count(stats, "leased", "block");
    print_count(stats, "delayed", "block");
    print_count(stats, "parked", "block");
    report_line("%-14s%s", "oldest", units_rough_duration(reply_number(stats, "oldest")).text);
    report_line("%-14s%" PRIu64, "waiters", reply_number(stats, "waiters"));
    report_line("%-14s%" PRIu64, "versions", reply_number(stats, "versions"));

    report_line("%s", "");
    report_line("So far:");
    print_count(stats, "pushed", "record");
    print_count(stats, "acked", "record");
    print_count(stats, "dead", "record");
    print_count(stats, "deliveries", "lease");
    print_count(stats, "redeliveries", "lease");
    print_count(stats, "nacked", "lease");
    print_count(stats, "expired", "lease");
}

static enum exit_code run(const struct invocation *call)
{
    const char *queue = call->operands[0];
    blockq_reply *stats = NULL;
    enum exit_code code = queue_stats(call->client, queue, &call->options[STATS_VERSION], &stats);
    if (code == EXIT_OK && call->json) {
        code = json_print(json_queue_reply(queue, stats));
    } else if (code == EXIT_OK) {
        print_stats(stats);
    }
    blockq_reply_free(stats);
    return code;
}

const struct command STATS_COMMAND = {
    .name = "stats",
    .summary = "show a queue's backlog and totals",
    .usage = "QUEUE",
    .description = "Shows the unfinished records, the blocks in each state, the age of the oldest, "
                   "the waiting workers, and the totals over the queue's life.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = STATS_OPTION_COUNT,
    .examples = {{"See how far the work is", "blockq stats jobs"},
                 {"Get the backlog in a script", "blockq stats jobs --json | jq .records"}},
    .takes_stale = true,
    .run = run,
};
