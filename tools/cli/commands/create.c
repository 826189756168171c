#include <inttypes.h>

#include "tools/cli/files/options.h"
#include "tools/cli/files/pairs.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/backlog.h"
#include "tools/cli/queue/remarks.h"

enum {
    CREATE_REPLACE,
    CREATE_IF_VERSION,
    CREATE_OPTION_COUNT
};

static const struct option_spec OPTIONS[CREATE_OPTION_COUNT] = {
    [CREATE_REPLACE] = {.name = "replace", .help = "delete the earlier versions in the same step"},
    [CREATE_IF_VERSION] = {SPEC_IF_VERSION,
                           .help = "only if this is the current version; 'none' for a new name"},
};

static enum exit_code run(const struct invocation *call)
{
    const char *name = call->operands[0];
    struct backlog replaced = {0};
    enum exit_code code =
        call->options[CREATE_REPLACE].given ? backlog_find(call->client, name, &replaced) : EXIT_OK;
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = broker_request("FILE.CREATE", name);
    broker_add_flag(request, "REPLACE", &call->options[CREATE_REPLACE]);
    broker_add_text(request, "IF-VERSION", call->options[CREATE_IF_VERSION].text);

    uint64_t version = 0;
    code = pairs_add(request, "META", call->operands + 1);
    if (code == EXIT_OK) {
        code = result_number(call, request, &version);
    }
    if (code != EXIT_OK) {
        return code;
    }
    backlog_note_replaced(&replaced);
    remarks_on_properties(call->operands + 1);
    return result_print(call, result_named(call, "version", json_integer((json_int_t)version)),
                        "created version %" PRIu64 " of '%s'", version, name);
}

const struct command CREATE_COMMAND = {
    .name = "create",
    .summary = "start a new, empty version of a queue or file",
    .usage = "NAME [KEY=VALUE...]",
    .description = "Starts a version with these properties, and makes it the current one, to which "
                   "pushes go. Workers still finish the earlier versions first. A first push "
                   "creates a queue by itself. For a queue's settings, see 'blockq set'.",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .options = OPTIONS,
    .option_count = CREATE_OPTION_COUNT,
    .examples = {{"Keep a new batch apart from the backlog", "blockq create jobs batch=tuesday"},
                 {"Discard the backlog, and keep the settings", "blockq create jobs --replace"}},
    .run = run,
};
