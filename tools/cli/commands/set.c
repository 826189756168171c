#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/remarks.h"
#include "tools/cli/queue/settings.h"
#include "tools/cli/queue/state.h"

static enum exit_code change_settings(const struct invocation *call)
{
    blockq_request *request = broker_request("QUEUE.SET", call->operands[0]);
    enum exit_code code = settings_add(request, call->operands + 1);
    return code != EXIT_OK ? code : broker_call(call->client, request, NULL);
}

static enum exit_code print_settings(const struct invocation *call, const blockq_reply *settings)
{
    if (call->json) {
        return json_print(json_queue_reply(call->operands[0], settings));
    }
    settings_print(settings);
    return EXIT_OK;
}

static enum exit_code run(const struct invocation *call)
{
    const char *queue = call->operands[0];
    enum exit_code code = call->operand_count > 1 ? change_settings(call)
                                                  : queue_require(call->client, queue, NULL, NULL);
    if (code == EXIT_OK) {
        code = result_show(call, broker_request("QUEUE.GET", queue), print_settings);
    }
    if (code == EXIT_OK) {
        remarks_on_queue_settings(call->client, queue, call->operands + 1);
    }
    return code;
}

const struct command SET_COMMAND = {
    .name = "set",
    .summary = "show or change a queue's settings",
    .usage = "QUEUE [KEY=VALUE...]",
    .description = "Changes the settings, all or none, and shows those in force. It creates the "
                   "queue if need be. An empty value brings back the zone's, or the default.\n\n"
                   "order=shared|strict      many leases at once, or one, on the head block\n"
                   "lease-ttl=DURATION       a lease's length, where the worker names none\n"
                   "max-deliveries=N         tries before the dead-letter move; 0 is no limit\n"
                   "dead-letter=QUEUE        where failed records go\n"
                   "backoff=DURATION         the delay after a first failure; it doubles\n"
                   "backoff-max=DURATION     the longest such delay\n"
                   "dedup-window=DURATION    how long a push's key is remembered\n"
                   "max-bytes=SIZE           pushes above it are refused; 0 is no limit\n"
                   "paused=0|1               1 stops leases",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .examples = {{"Show the settings", "blockq set jobs"},
                 {"Allow long jobs, and bound the backlog",
                  "blockq set jobs lease-ttl=5m max-bytes=2GiB"},
                 {"Bring back a default", "blockq set jobs max-bytes="}},
    .run = run,
};
