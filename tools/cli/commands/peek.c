#include <inttypes.h>

#include "common/bounds.h"
#include "common/units.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/records.h"
#include "tools/cli/queue/state.h"

enum {
    PEEK_COUNT,
    PEEK_FROM,
    PEEK_FULL,
    PEEK_VERSION,
    PEEK_OPTION_COUNT
};

static const struct option_spec OPTIONS[PEEK_OPTION_COUNT] = {
    [PEEK_COUNT] = {.name = "count",
                    .letter = 'n',
                    .kind = OPTION_NUMBER,
                    .fallback = "10",
                    .min = 1,
                    .max = REPLY_COUNT_MAX,
                    .help = "show up to this many blocks"},
    [PEEK_FROM] = {.name = "from",
                   .kind = OPTION_NUMBER,
                   .placeholder = "BLOCK",
                   .max = BLOCK_ID_MAX,
                   .help = "start at this block id"},
    [PEEK_FULL] = {.name = "full", .help = "show every record whole, as --json does"},
    [PEEK_VERSION] = {SPEC_QUEUE_VERSION},
};

static enum exit_code print_block(const blockq_reply *block, bool full)
{
    uint64_t due_ms = reply_number(block, "due");
    report_line("block %" PRIu64 " of version %" PRIu64 ": %s%s%s, delivered %s",
                reply_number(block, "block"), reply_number(block, "version"),
                reply_text(block, "state"), due_ms > 0 ? " for another " : "",
                due_ms > 0 ? units_rough_duration(due_ms).text : "",
                units_count(reply_number(block, "deliveries"), "time").text);

    const blockq_reply *origin = blockq_reply_find(block, "origin");
    if (blockq_reply_type(origin) == BLOCKQ_TYPE_MAP) {
        report_line("  origin: block %" PRIu64 " of '%s', delivered %s",
                    reply_number(origin, "block"), reply_text(origin, "name"),
                    units_count(reply_number(origin, "deliveries"), "time").text);
    }
    if (*reply_text(block, "reason") != '\0') {
        report_line("  reason: %s", reply_text(block, "reason"));
    }

    const blockq_reply *records = blockq_reply_find(block, "records");
    if (blockq_reply_type(records) == BLOCKQ_TYPE_NULL) {
        report_line("  its records are damaged");
    }
    return records_print(records, full);
}

static enum exit_code print_blocks(const struct invocation *call, const blockq_reply *blocks)
{
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(blocks); i++) {
        const blockq_reply *block = blockq_reply_element(blocks, i);
        code = call->json ? json_print(json_queue_reply(call->operands[0], block))
                          : print_block(block, call->options[PEEK_FULL].given);
    }
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    const char *queue = call->operands[0];
    struct queue_state state;
    enum exit_code code = queue_require(call->client, queue, &call->options[PEEK_VERSION], &state);
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = broker_request("QUEUE.PEEK", queue);
    broker_add_option(request, "COUNT", &call->options[PEEK_COUNT]);
    broker_add_option(request, "FROM", &call->options[PEEK_FROM]);
    broker_add_option(request, "VERSION", &call->options[PEEK_VERSION]);
    blockq_reply *blocks = NULL;
    code = broker_call(call->client, request, &blocks);
    if (code == EXIT_OK) {
        code = print_blocks(call, blocks);
    }

    uint64_t shown = blockq_reply_count(blocks);
    uint64_t total = state.ready + state.leased + state.delayed + state.parked;
    if (code == EXIT_OK && !call->json && total == 0 && shown == 0) {
        report_note("'%s' is empty", queue);
    } else if (code == EXIT_OK && !call->json && shown < total) {
        report_note("showed %" PRIu64 " of %s; --count and --from choose others", shown,
                    units_count(total, "block").text);
    }
    blockq_reply_free(blocks);
    return code;
}

const struct command PEEK_COMMAND = {
    .name = "peek",
    .summary = "look at blocks without taking them",
    .usage = "QUEUE",
    .description =
        "Shows the first blocks with their state, their last failure and their unfinished records, "
        "and changes nothing. It takes no further block once it has 16MiB.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = PEEK_OPTION_COUNT,
    .examples = {{"See what is next", "blockq peek jobs"},
                 {"See what failed, and why", "blockq peek jobs.dead --count 100 --full"}},
    .takes_stale = true,
    .run = run,
};
