#include "tools/cli/queue/pause.h"

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/state.h"

enum exit_code pause_set(const struct invocation *call, bool paused)
{
    /* QUEUE.SET would create a mistyped name, and the queue that was meant would run on. */
    const char *queue = call->operands[0];
    enum exit_code code = queue_require(call->client, queue, NULL, NULL);
    if (code != EXIT_OK) {
        return code;
    }

    blockq_status status = blockq_queue_set(call->client, queue, "paused", paused ? "1" : "0");
    if (status != BLOCKQ_OK) {
        return broker_check(call->client, status);
    }
    if (call->json) {
        return json_print(json_pack("{s:s, s:i}", "queue", queue, "paused", paused ? 1 : 0));
    }
    report_line("%s '%s'", paused ? "paused" : "resumed", queue);
    return EXIT_OK;
}
