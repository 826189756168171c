#include "tools/cli/queue/delivery.h"

static enum exit_code run(const struct invocation *call)
{
    enum exit_code code = delivery_call(call, delivery_request(call, "QUEUE.RELEASE"), NULL);
    return code != EXIT_OK ? code : delivery_report(call, "released");
}

const struct command RELEASE_COMMAND = {
    .name = "release",
    .summary = "give a leased block back untried",
    .usage = "QUEUE TOKEN",
    .description =
        "Ends a lease. The block is ready again at once, and the delivery is not counted.",
    .operands_min = DELIVERY_OPERANDS,
    .operands_max = DELIVERY_OPERANDS,
    .examples = {{"Leave a block to another worker", "blockq release jobs \"$token\""}},
    .run = run,
};
