#include "tools/cli/frame/broker.h"
#include "tools/cli/queue/delivery.h"

enum {
    EXTEND_TTL,
    EXTEND_OPTION_COUNT
};

static const struct option_spec OPTIONS[EXTEND_OPTION_COUNT] = {
    [EXTEND_TTL] = {.name = "ttl",
                    .kind = OPTION_DURATION,
                    .min = 1,
                    .help = "the lease ends this long from now (default: the length it had)"},
};

static enum exit_code run(const struct invocation *call)
{
    blockq_request *request = delivery_request(call, "QUEUE.EXTEND");
    broker_add_option(request, "TTL", &call->options[EXTEND_TTL]);
    enum exit_code code = delivery_call(call, request, NULL);
    return code != EXIT_OK ? code : delivery_report(call, "extended");
}

const struct command EXTEND_COMMAND = {
    .name = "extend",
    .summary = "keep a lease for longer",
    .usage = "QUEUE TOKEN",
    .description = "Starts a lease's time afresh, so that its block does not go to another worker.",
    .operands_min = DELIVERY_OPERANDS,
    .operands_max = DELIVERY_OPERANDS,
    .options = OPTIONS,
    .option_count = EXTEND_OPTION_COUNT,
    .examples = {{"Take ten more minutes", "blockq extend jobs \"$token\" --ttl 10m"}},
    .run = run,
};
