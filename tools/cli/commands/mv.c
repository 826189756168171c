#include <inttypes.h>

#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/backlog.h"

enum {
    MV_REPLACE,
    MV_IF_VERSION,
    MV_OPTION_COUNT
};

static const struct option_spec OPTIONS[MV_OPTION_COUNT] = {
    [MV_REPLACE] = {.name = "replace", .help = "delete what NEW holds, in the same step"},
    [MV_IF_VERSION] = {SPEC_IF_VERSION, .help = "only if this is the current version of OLD"},
};

static enum exit_code run(const struct invocation *call)
{
    const char *from = call->operands[0];
    const char *to = call->operands[1];
    const struct option_value *options = call->options;
    struct backlog replaced = {0};
    enum exit_code code =
        options[MV_REPLACE].given ? backlog_find(call->client, to, &replaced) : EXIT_OK;
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = broker_request("FILE.RENAME", from);
    blockq_request_add_text(request, to);
    broker_add_flag(request, "REPLACE", &options[MV_REPLACE]);
    broker_add_text(request, "IF-VERSION", options[MV_IF_VERSION].text);

    uint64_t version = 0;
    code = result_number(call, request, &version);
    if (code == EXIT_CONFLICT && !options[MV_REPLACE].given && !options[MV_IF_VERSION].given) {
        report_note("--replace deletes what '%s' holds; to add to it, use 'blockq move'", to);
    }
    if (code != EXIT_OK) {
        return code;
    }
    backlog_note_replaced(&replaced);
    json_t *result =
        json_pack("{s:s, s:s, s:I}", "from", from, "to", to, "version", (json_int_t)version);
    return result_print(call, result, "renamed '%s' to '%s', whose current version is %" PRIu64,
                        from, to, version);
}

const struct command MV_COMMAND = {
    .name = "mv",
    .summary = "rename a queue or file (see also move)",
    .usage = "OLD NEW",
    .description =
        "Gives all live versions of OLD, with the settings and totals, the name NEW, in one atomic "
        "step. Its history and its dead-letter queue keep their names.\n\n"
        "It never merges. To append one queue's records to another, use 'blockq move'.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = MV_OPTION_COUNT,
    .examples = {{"Rename a file", "blockq mv inbox/report archive/report"},
                 {"Put a finished result in place", "blockq mv index.new index --replace"}},
    .run = run,
};
