#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/shards.h"

enum {
    INDEX_REBUILD,
    INDEX_OPTION_COUNT
};

static const struct option_spec OPTIONS[INDEX_OPTION_COUNT] = {
    [INDEX_REBUILD] = {.name = "rebuild",
                       .help = "throw the index away, and build it from the store"},
};

static enum exit_code rebuild(const struct invocation *call)
{
    enum exit_code code = broker_call(call->client, blockq_request_new("ADMIN.REINDEX"), NULL);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, json_pack("{s:b}", "rebuilding", true),
                        "the index is being rebuilt; searches say so until it is complete");
}

static enum exit_code submit(const struct invocation *call, const char *name)
{
    enum exit_code code = broker_call(call->client, broker_request("FILE.INDEX", name), NULL);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, json_pack("{s:s}", "name", name), "'%s' is submitted for search",
                        name);
}

static enum exit_code run(const struct invocation *call)
{
    bool rebuilds = call->options[INDEX_REBUILD].given;
    if (rebuilds == (call->operand_count > 0)) {
        return report_failure(EXIT_USAGE, "give either names or --rebuild");
    }

    if (!rebuilds && call->common[COMMON_SHARD].given) {
        return report_failure(EXIT_USAGE, "--shard goes with --rebuild");
    }

    enum exit_code code = rebuilds ? shards_run_on_each(call, rebuild) : EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < call->operand_count; i++) {
        code = submit(call, call->operands[i]);
    }
    return code;
}

const struct command INDEX_COMMAND = {
    .name = "index",
    .summary = "submit files for search, or rebuild the index",
    .usage = "[NAME...]",
    .description = "Has each file's current version indexed, by setting its property index=1. To "
                   "index all documents under a prefix, now and later, use 'blockq zone set PREFIX "
                   "index=1'.",
    .operands_max = SIZE_MAX,
    .options = OPTIONS,
    .option_count = INDEX_OPTION_COUNT,
    .examples = {{"Make one file searchable", "blockq index notes/monday.txt"}},
    .takes_shard = true,
    .run = run,
};
