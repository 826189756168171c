#include "common/units.h"
#include "tools/cli/files/bulk.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/confirm.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/shards.h"

enum {
    COLLECT_UNTIL,
    COLLECT_FORGET,
    COLLECT_YES,
    COLLECT_OPTION_COUNT
};

static const struct option_spec OPTIONS[COLLECT_OPTION_COUNT] = {
    [COLLECT_UNTIL] = {.name = "until",
                       .kind = OPTION_TIME,
                       .help = "only what was removed by this time"},
    [COLLECT_FORGET] = {.name = "forget-names",
                        .kind = OPTION_DURATION,
                        .help = "also forget names that were deleted this long ago"},
    [COLLECT_YES] = {SPEC_YES},
};

static enum exit_code confirm_collection(const struct invocation *call, const char *prefix)
{
    const char *more = call->options[COLLECT_FORGET].text == NULL
                           ? ""
                           : ", and let deleted names begin again at version 0";
    if (*prefix == '\0') {
        return confirm("discard the history of every name, for good%s", more);
    }
    return confirm("discard the history of the names that start with '%s', for good%s", prefix,
                   more);
}

static enum exit_code collect(const struct invocation *call)
{
    const char *prefix = call->operand_count > 0 ? call->operands[0] : "";
    blockq_request *request = blockq_request_new("ADMIN.COLLECT");
    broker_add_text(request, "PREFIX", prefix);
    broker_add_option(request, "UNTIL", &call->options[COLLECT_UNTIL]);
    broker_add_option(request, "FORGET", &call->options[COLLECT_FORGET]);
    uint64_t items = 0;
    enum exit_code code = bulk_call(call, request, &items);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, json_pack("{s:s, s:I}", "prefix", prefix, "items", (json_int_t)items),
                        "collected %s of history", units_count(items, "item").text);
}

static enum exit_code run(const struct invocation *call)
{
    const char *prefix = call->operand_count > 0 ? call->operands[0] : "";
    if (call->operand_count > 0 && *prefix == '\0') {
        /* That is nearly always a shell variable that was not set. */
        return report_failure(EXIT_USAGE, "PREFIX is empty; for every name, leave it out");
    }
    enum exit_code code =
        call->options[COLLECT_YES].given ? EXIT_OK : confirm_collection(call, prefix);
    return code == EXIT_OK ? shards_run_on_each(call, collect) : code;
}

const struct command COLLECT_COMMAND = {
    .name = "collect",
    .summary = "free the space of deleted data now",
    .usage = "[PREFIX]",
    .description =
        "Discards the deleted versions, removed blocks and replaced properties that zones would "
        "keep for longer, of all names or of those that start with PREFIX. They can then not be "
        "undeleted, replayed or read with --at. Live data stays, and so does what a reader has "
        "pinned. The broker reuses the space; its files do not shrink.\n\n"
        "A deleted name keeps about 100 bytes, so that no version number is used twice. "
        "--forget-names frees those too: such a name then begins again at version 0.\n\n"
        "It asks first, and needs --yes where there is no terminal.",
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = COLLECT_OPTION_COUNT,
    .examples = {{"Free what an rm left", "blockq collect logs/"},
                 {"Keep only the last hour, everywhere", "blockq collect --until 1h --yes"}},
    .takes_shard = true,
    .run = run,
};
