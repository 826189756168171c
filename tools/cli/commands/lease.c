#include <inttypes.h>

#include "common/bounds.h"
#include "common/units.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/records.h"

enum {
    LEASE_TTL,
    LEASE_WAIT,
    LEASE_COUNT,
    LEASE_VERSION,
    LEASE_OPTION_COUNT
};

static const struct option_spec OPTIONS[LEASE_OPTION_COUNT] = {
    [LEASE_TTL] = {.name = "ttl",
                   .kind = OPTION_DURATION,
                   .min = 1,
                   .help = "the lease's length (default: the queue's lease-ttl)"},
    [LEASE_WAIT] = {.name = "wait", .kind = OPTION_DURATION, .help = "wait this long for a block"},
    [LEASE_COUNT] = {.name = "count",
                     .letter = 'n',
                     .kind = OPTION_NUMBER,
                     .fallback = "1",
                     .min = 1,
                     .max = REPLY_COUNT_MAX,
                     .help = "lease up to this many blocks"},
    [LEASE_VERSION] = {SPEC_QUEUE_VERSION},
};

static enum exit_code print_lease(const blockq_reply *lease)
{
    report_line("token %s", reply_text(lease, "token"));
    report_line("block %" PRIu64 " of version %" PRIu64 ", delivery %" PRIu64 ", leased for %s",
                reply_number(lease, "block"), reply_number(lease, "version"),
                reply_number(lease, "deliveries"), units_duration(reply_number(lease, "ttl")).text);
    return records_print(blockq_reply_find(lease, "records"), true);
}

static enum exit_code report_nothing(blockq_client *client, const char *queue)
{
    blockq_reply *settings = NULL;
    blockq_queue_get(client, queue, &settings);
    bool paused = reply_number(settings, "paused") != 0;
    blockq_reply_free(settings);
    return report_failure(EXIT_EMPTY, "nothing to lease in '%s'%s", queue,
                          paused ? ", which is paused" : "");
}

static enum exit_code run(const struct invocation *call)
{
    const char *queue = call->operands[0];
    blockq_request *request = broker_request("QUEUE.LEASE", queue);
    broker_add_option(request, "TTL", &call->options[LEASE_TTL]);
    broker_add_option(request, "WAIT", &call->options[LEASE_WAIT]);
    broker_add_option(request, "COUNT", &call->options[LEASE_COUNT]);
    broker_add_option(request, "VERSION", &call->options[LEASE_VERSION]);

    blockq_reply *leases = NULL;
    enum exit_code code = broker_call(call->client, request, &leases);
    if (code == EXIT_OK && blockq_reply_count(leases) == 0) {
        code = report_nothing(call->client, queue);
    }
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(leases); i++) {
        const blockq_reply *lease = blockq_reply_element(leases, i);
        code = call->json ? json_print(json_queue_reply(queue, lease)) : print_lease(lease);
    }
    blockq_reply_free(leases);
    return code;
}

const struct command LEASE_COMMAND = {
    .name = "lease",
    .summary = "take a block by hand",
    .usage = "QUEUE",
    .description = "Leases the first ready block, and shows its token and its records. Finish it "
                   "with ack, nack or release; otherwise it returns when the lease runs out. If "
                   "there is nothing to lease, the exit code is 12.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = LEASE_OPTION_COUNT,
    .examples = {{"Take a block for five minutes", "blockq lease jobs --ttl 5m"},
                 {"In a script, wait for one", "blockq lease jobs --wait 30s --json > lease.json"}},
    .run = run,
};
