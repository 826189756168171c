#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/state.h"

enum {
    LEASES_REVOKE,
    LEASES_OPTION_COUNT
};

static const struct option_spec OPTIONS[LEASES_OPTION_COUNT] = {
    [LEASES_REVOKE] = {.name = "revoke",
                       .kind = OPTION_TEXT,
                       .placeholder = "TOKEN",
                       .help = "end the lease that has this token"},
};

static const char HEADING[] =
    "TOKEN                        RECORDS DELIVERY    LEFT  QUEUE            HOLDER";

static enum exit_code print_row(const blockq_reply *lease)
{
    bool named = reply_has(lease, "client");
    report_line("%-28s %7" PRIu64 " %8" PRIu64 " %7s  %-16s %s at %s%s%s%s",
                reply_text(lease, "token"), reply_number(lease, "records"),
                reply_number(lease, "deliveries"),
                units_rough_duration(reply_number(lease, "due")).text, reply_text(lease, "queue"),
                reply_text(lease, "login"), reply_text(lease, "peer"), named ? " (" : "",
                reply_text(lease, "client"), named ? ")" : "");
    return EXIT_OK;
}

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    (void)previous;
    blockq_request *request = blockq_request_new("ADMIN.LEASES");
    broker_add_text(request, "QUEUE", call->operands[0]);
    return request;
}

static enum exit_code revoke_lease(const struct invocation *call)
{
    const char *queue = call->operands[0];
    const char *token = call->options[LEASES_REVOKE].text;
    if (queue == NULL) {
        return report_failure(EXIT_USAGE, "--revoke needs the lease's QUEUE too");
    }

    blockq_request *request = broker_request("ADMIN.REVOKE", queue);
    blockq_reply *reply = NULL;
    blockq_request_add_text(request, token);
    enum exit_code code = broker_call(call->client, request, &reply);
    blockq_reply_free(reply);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, json_pack("{s:s, s:s}", "queue", queue, "token", token),
                        "revoked the lease; its block is ready again in '%s'", queue);
}

static enum exit_code run(const struct invocation *call)
{
    static const struct listing LISTING = {
        .items = "leases",
        .request = page_request,
        .heading = HEADING,
        .if_empty = "no block is leased",
        .print_row = print_row,
    };
    if (call->options[LEASES_REVOKE].given) {
        return revoke_lease(call);
    }

    const char *queue = call->operands[0];
    enum exit_code code = queue == NULL ? EXIT_OK : queue_require(call->client, queue, NULL, NULL);
    return code == EXIT_OK ? listing_print(call, &LISTING) : code;
}

const struct command LEASES_COMMAND = {
    .name = "leases",
    .summary = "show who holds which block, or revoke a lease",
    .usage = "[QUEUE]",
    .description = "Lists the running leases of a queue, or of all that you administer, with the "
                   "first to run out first.\n\n"
                   "A revoked lease's block is ready at once, and the delivery is not counted. Its "
                   "holder is not stopped, but can no longer ack or extend.",
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = LEASES_OPTION_COUNT,
    .examples = {{"See who is working on what", "blockq leases"},
                 {"Take a block from a stuck worker", "blockq leases jobs --revoke TOKEN"}},
    .takes_shard = true,
    .takes_stale = true,
    .run = run,
};
