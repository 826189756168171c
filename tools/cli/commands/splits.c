#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

enum {
    SPLITS_COUNT,
    SPLITS_VERSION,
    SPLITS_AT,
    SPLITS_OPTION_COUNT
};

static const struct option_spec OPTIONS[SPLITS_OPTION_COUNT] = {
    [SPLITS_COUNT] = {.name = "count",
                      .letter = 'n',
                      .kind = OPTION_NUMBER,
                      .min = 1,
                      .max = REPLY_COUNT_MAX,
                      .help = "how many ranges to make, up to 1000"},
    [SPLITS_VERSION] = {SPEC_VERSION},
    [SPLITS_AT] = {SPEC_AT},
};

static enum exit_code print_split(const struct invocation *call, const blockq_reply *reply,
                                  const blockq_reply *split)
{
    const blockq_reply *version = blockq_reply_find(reply, "version");
    json_t *result = json_extend(result_named(call, "version", json_reply(version)), split);
    if (reply_has(reply, "shard") &&
        (json_object_set_new(result, "shard", json_reply(blockq_reply_find(reply, "shard"))) != 0 ||
         json_object_set_new(result, "brokers", json_reply(blockq_reply_find(reply, "brokers"))) !=
             0)) {
        json_decref(result);
        return report_no_memory();
    }
    return result_print(call, result, "%7" PRId64 " %12s %12s %9" PRIu64 " %9s",
                        blockq_reply_integer(version), reply_text(split, "from"),
                        reply_text(split, "to"), reply_number(split, "blocks"),
                        units_rough_size(reply_number(split, "size")).text);
}

static void print_brokers(const blockq_reply *reply)
{
    const blockq_reply *brokers = blockq_reply_find(reply, "brokers");
    report_line("%s", "");
    report_line("held in the shard '%s' by:", reply_text(reply, "shard"));
    for (size_t i = 0; i < blockq_reply_count(brokers); i++) {
        report_line("  %.*s", SLICE_ARGS(reply_bytes(blockq_reply_element(brokers, i))));
    }
}

static enum exit_code print_splits(const struct invocation *call, const blockq_reply *reply)
{
    const blockq_reply *splits = blockq_reply_find(reply, "splits");
    if (!call->json && blockq_reply_count(splits) == 0) {
        report_note("'%s' has no blocks", call->operands[0]);
    } else if (!call->json) {
        report_line("%7s %12s %12s %9s %9s", "VERSION", "FROM", "TO", "BLOCKS", "SIZE");
    }

    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(splits); i++) {
        code = print_split(call, reply, blockq_reply_element(splits, i));
    }
    if (!call->json && reply_has(reply, "shard")) {
        print_brokers(reply);
    }
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    if (!call->options[SPLITS_COUNT].given) {
        return report_failure(EXIT_USAGE, "say how many ranges to make, as in -n 8");
    }
    blockq_request *request = broker_request("FILE.SPLITS", call->operands[0]);
    broker_add_option(request, "COUNT", &call->options[SPLITS_COUNT]);
    broker_add_option(request, "VERSION", &call->options[SPLITS_VERSION]);
    broker_add_option(request, "AT", &call->options[SPLITS_AT]);
    return result_show(call, request, print_splits);
}

const struct command SPLITS_COMMAND = {
    .name = "splits",
    .summary = "divide a file into ranges for parallel readers",
    .usage = "NAME -n N",
    .description = "Divides a version into N ranges of whole blocks with about equal bytes, or "
                   "fewer if it has fewer blocks. TO is the first id past a range. In a cluster it "
                   "also names the brokers that hold the data, the leader first.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = SPLITS_OPTION_COUNT,
    .examples = {{"Plan for eight readers", "blockq splits corpus -n 8"},
                 {"Make a job of each range",
                  "blockq splits corpus -n 64 --json | blockq push map-jobs"}},
    .takes_stale = true,
    .run = run,
};
