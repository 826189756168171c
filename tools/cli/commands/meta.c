#include "tools/cli/files/facts.h"
#include "tools/cli/files/options.h"
#include "tools/cli/files/pairs.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/remarks.h"
#include "tools/cli/queue/state.h"

enum {
    META_REMOVE,
    META_VERSION,
    META_AT,
    META_OPTION_COUNT
};

static const struct option_spec OPTIONS[META_OPTION_COUNT] = {
    [META_REMOVE] = {.name = "remove",
                     .kind = OPTION_TEXT,
                     .placeholder = "KEY",
                     .help = "take this property off"},
    [META_VERSION] = {SPEC_VERSION},
    [META_AT] = {SPEC_AT},
};

static enum exit_code print_meta(const struct invocation *call, const blockq_reply *meta)
{
    if (call->json) {
        return json_print(result_named(call, "meta", json_reply(meta)));
    }
    if (blockq_reply_count(meta) == 0) {
        report_note("'%s' has no properties", call->operands[0]);
    }
    return facts_print_meta(meta, 0);
}

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    bool changes = options[META_REMOVE].given || call->operand_count > 1;
    if (changes && options[META_AT].given) {
        return report_failure(EXIT_USAGE, "--at only reads: the past cannot be changed");
    }

    /* A change would create a mistyped name. */
    enum exit_code code = changes && !options[META_VERSION].given
                              ? queue_require(call->client, call->operands[0], NULL, NULL)
                              : EXIT_OK;
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = broker_request("FILE.META", call->operands[0]);
    broker_add_option(request, "VERSION", &options[META_VERSION]);
    broker_add_option(request, "AT", &options[META_AT]);
    broker_add_text(request, "REMOVE", options[META_REMOVE].text);
    code = pairs_add(request, "SET", call->operands + 1);
    if (code == EXIT_OK) {
        code = result_show(call, request, print_meta);
    }
    if (code == EXIT_OK) {
        remarks_on_properties(call->operands + 1);
    }
    return code;
}

const struct command META_COMMAND = {
    .name = "meta",
    .summary = "show or change a file's properties",
    .usage = "NAME [KEY=VALUE...]",
    .description = "Changes the named properties in one step, leaves the others alone, and shows "
                   "them all. They are free text, and belong to a version; a value may be empty. "
                   "For a queue's settings, see 'blockq set'.",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .options = OPTIONS,
    .option_count = META_OPTION_COUNT,
    .examples = {{"Set two properties", "blockq meta report content-type=text/csv owner=ana"},
                 {"Remove one", "blockq meta report --remove owner"},
                 {"See them as they were two hours ago", "blockq meta report --at 2h"}},
    .takes_stale = true,
    .run = run,
};
