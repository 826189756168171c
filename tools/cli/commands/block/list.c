/* The commands that describe blocks. */
#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/commands/block/block.h"
#include "tools/cli/files/facts.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/listing.h"
#include "tools/cli/frame/moment.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

/* `info` takes those before LIST_FROM. */
enum {
    LIST_VERSION,
    LIST_AT,
    LIST_FROM,
    LIST_TO,
    LIST_OPTION_COUNT
};

static const struct option_spec OPTIONS[LIST_OPTION_COUNT] = {
    [LIST_VERSION] = {SPEC_VERSION},
    [LIST_AT] = {SPEC_AT},
    [LIST_FROM] = {SPEC_FROM_ID},
    [LIST_TO] = {SPEC_TO_ID},
};

static const struct fact FACTS[] = {
    {"status", FACT_TEXT}, {"time", FACT_TIME},   {"records", FACT_NUMBER},
    {"size", FACT_SIZE},   {"stored", FACT_SIZE}, {"codec", FACT_TEXT},
};

static enum exit_code run_info(const struct invocation *call)
{
    uint64_t id = 0;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = block_request(call, "BLOCK.INFO", id, &call->options[LIST_VERSION]);
    broker_add_option(request, "AT", &call->options[LIST_AT]);
    blockq_reply *info = NULL;
    code = broker_call(call->client, request, &info);
    if (code == EXIT_OK && call->json) {
        code = json_print(json_extend(result_named(call, "block", result_id(id)), info));
    } else if (code == EXIT_OK) {
        facts_print(info, FACTS, COUNT_OF(FACTS));
    }
    blockq_reply_free(info);
    return code;
}

static blockq_request *page_request(const struct invocation *call, const blockq_reply *previous)
{
    blockq_request *request = broker_request("BLOCK.LIST", call->operands[0]);
    broker_add_option(request, "AT", &call->options[LIST_AT]);
    broker_add_option(request, "TO", &call->options[LIST_TO]);

    /* Another version may become current between two pages. */
    if (previous != NULL) {
        blockq_request_add_option(request, "VERSION", reply_number(previous, "version"));
    } else {
        broker_add_option(request, "VERSION", &call->options[LIST_VERSION]);
    }
    return request;
}

static enum exit_code print_row(const blockq_reply *block)
{
    report_line("%12s %8" PRIu64 " %9s %9s  %-5s  %s", reply_text(block, "block"),
                reply_number(block, "records"), units_rough_size(reply_number(block, "size")).text,
                units_rough_size(reply_number(block, "stored")).text, reply_text(block, "codec"),
                moment_text(reply_number(block, "time")).text);
    return EXIT_OK;
}

static enum exit_code run_list(const struct invocation *call)
{
    struct listing listing = {
        .items = "blocks",
        .from = call->options[LIST_FROM].text,
        .request = page_request,
        .heading = "       BLOCK  RECORDS      SIZE    STORED  CODEC  TIME",
        .if_empty = "there are no such blocks",
        .print_row = print_row,
    };
    return listing_print(call, &listing);
}

const struct command BLOCK_INFO_COMMAND = {
    .name = "block info",
    .summary = "say what became of an id",
    .usage = "NAME ID",
    .description = "Says whether an id is live, gone (deleted, acked or a hole) or unissued; with "
                   "--at, live or absent. For a live block it also shows the time, the records, "
                   "and the size before and after compression.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = LIST_FROM,
    .examples = {{"See whether a pushed block is done", "blockq block info jobs 41"}},
    .takes_stale = true,
    .run = run_info,
};

const struct command BLOCK_LIST_COMMAND = {
    .name = "block list",
    .summary = "list a version's blocks",
    .usage = "NAME",
    .description = "Lists the blocks in the order of their ids, with their records, their size "
                   "before and after compression, and their time.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = LIST_OPTION_COUNT,
    .examples = {{"List the blocks of one split", "blockq block list corpus --from 100 --to 200"}},
    .takes_stale = true,
    .run = run_list,
};
