#include <inttypes.h>

#include "common/bounds.h"
#include "tools/cli/broker.h"
#include "tools/cli/confirm.h"
#include "tools/cli/json.h"
#include "tools/cli/report.h"
#include "tools/cli/units.h"
#include "tools/queue/state.h"

enum {
    RM_YES,
    RM_VERSION,
    RM_OPTION_COUNT
};

static const struct option_spec OPTIONS[RM_OPTION_COUNT] = {
    [RM_YES] = {.name = "yes", .letter = 'y', .help = "do not ask"},
    [RM_VERSION] = {.name = "version",
                    .kind = OPTION_NUMBER,
                    .max = VERSION_MAX,
                    .help = "only this version of the queue"},
};

static enum exit_code confirm_removal(const char *queue, const struct option_value *version,
                                      const struct queue_state *state)
{
    struct quantity records = units_count(state->records, "unfinished record");
    if (version->given) {
        return confirm("delete version %" PRIu64 " of '%s' with %s", version->number, queue,
                       records.text);
    }
    return confirm("delete '%s' with %s", queue, records.text);
}

static enum exit_code run(const struct invocation *call)
{
    const char *queue = call->operands[0];
    const struct option_value *version = &call->options[RM_VERSION];
    struct queue_state state;
    enum exit_code code = queue_require(call->client, queue, version, &state);
    if (code == EXIT_OK && !call->options[RM_YES].given) {
        code = confirm_removal(queue, version, &state);
    }
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = broker_request("FILE.DELETE", queue);
    broker_add_option(request, "VERSION", version);
    blockq_reply *deleted = NULL;
    code = broker_call(call->client, request, &deleted);
    if (code == EXIT_OK && call->json) {
        code = json_print(json_pack("{s:s, s:o}", "queue", queue, "versions", json_reply(deleted)));
    } else if (code == EXIT_OK && version->given) {
        report_line("deleted version %" PRIu64 " of '%s'", version->number, queue);
    } else if (code == EXIT_OK) {
        report_line("deleted '%s'", queue);
    }
    blockq_reply_free(deleted);
    return code;
}

const struct command RM_COMMAND = {
    .name = "rm",
    .summary = "delete a queue",
    .usage = "QUEUE",
    .description = "Deletes a queue with its records, settings and totals. Its dead-letter queue "
                   "stays. It asks first, and needs --yes where there is no terminal.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = RM_OPTION_COUNT,
    .examples = {{"Delete a queue", "blockq rm jobs"},
                 {"In a script, discard its dead letters", "blockq rm jobs.dead --yes"}},
    .run = run,
};
