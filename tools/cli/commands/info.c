#include "tools/cli/files/facts.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

enum {
    INFO_VERSION,
    INFO_AT,
    INFO_OPTION_COUNT
};

static const struct option_spec OPTIONS[INFO_OPTION_COUNT] = {
    [INFO_VERSION] = {SPEC_VERSION},
    [INFO_AT] = {SPEC_AT},
};

static const struct fact FACTS[] = {
    {"name", FACT_TEXT}, {"version", FACT_NUMBER}, {"created", FACT_TIME}, {"updated", FACT_TIME},
    {"size", FACT_SIZE}, {"blocks", FACT_NUMBER},  {"base", FACT_NUMBER},  {"next", FACT_NUMBER},
};

static enum exit_code print_info(const struct invocation *call, const blockq_reply *info)
{
    if (call->json) {
        return json_print(json_reply(info));
    }
    facts_print(info, FACTS, COUNT_OF(FACTS));

    const blockq_reply *meta = blockq_reply_find(info, "meta");
    if (blockq_reply_count(meta) > 0) {
        report_line("%s", "");
        report_line("Properties:");
    }
    return facts_print_meta(meta, 0);
}

static enum exit_code run(const struct invocation *call)
{
    blockq_request *request = broker_request("FILE.INFO", call->operands[0]);
    broker_add_option(request, "VERSION", &call->options[INFO_VERSION]);
    broker_add_option(request, "AT", &call->options[INFO_AT]);
    return result_show(call, request, print_info);
}

const struct command INFO_COMMAND = {
    .name = "info",
    .summary = "show a file's size, times and properties",
    .usage = "NAME",
    .description = "Describes one version: its times, its size in bytes and blocks, its first "
                   "block's id (base), the id that an append takes (next), and its properties. "
                   "With --at, what is no longer known is left out.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = INFO_OPTION_COUNT,
    .examples = {{"Describe the current version", "blockq info report"},
                 {"Get its size in a script", "blockq info report --json | jq .size"}},
    .takes_stale = true,
    .run = run,
};
