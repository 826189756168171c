#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/delivery.h"

enum {
    NACK_REASON,
    NACK_DELAY,
    NACK_DEAD,
    NACK_OPTION_COUNT
};

static const struct option_spec OPTIONS[NACK_OPTION_COUNT] = {
    [NACK_REASON] = {.name = "reason",
                     .kind = OPTION_TEXT,
                     .help = "why it failed, for 'blockq peek' to show"},
    [NACK_DELAY] = {.name = "delay",
                    .kind = OPTION_DURATION,
                    .help = "try again after this long, in place of the queue's back-off"},
    [NACK_DEAD] = {.name = "dead", .help = "send the records to the dead-letter queue now"},
};

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    bool dead = options[NACK_DEAD].given;
    if (dead && options[NACK_DELAY].given) {
        return report_failure(EXIT_USAGE, "--dead does not try again, so it takes no --delay");
    }
    if (!dead && call->operand_count > DELIVERY_OPERANDS) {
        return report_failure(EXIT_USAGE, "indexes need --dead; to retry some records, ack the "
                                          "others and then nack the lease");
    }

    blockq_request *request = delivery_request(call, "QUEUE.NACK");
    broker_add_option(request, "DELAY", &options[NACK_DELAY]);
    broker_add_text(request, "REASON", options[NACK_REASON].text);
    broker_add_flag(request, "DEAD", &options[NACK_DEAD]);

    enum exit_code code = delivery_call(call, request, NULL);
    return code != EXIT_OK ? code : delivery_report(call, dead ? "nacked as dead" : "nacked");
}

const struct command NACK_COMMAND = {
    .name = "nack",
    .summary = "report leased records as failed",
    .usage = "QUEUE TOKEN [INDEX...]",
    .description = "Ends a lease as a failure. Its unfinished records return after the back-off, "
                   "or go to the dead-letter queue if this was their last delivery. With --dead "
                   "and indexes, only those records go there, and the lease goes on.",
    .operands_min = DELIVERY_OPERANDS,
    .operands_max = OPERANDS_ANY,
    .options = OPTIONS,
    .option_count = NACK_OPTION_COUNT,
    .examples = {{"Try again in five minutes",
                  "blockq nack jobs \"$token\" --delay 5m --reason 'site is down'"},
                 {"Give up on record 3", "blockq nack jobs \"$token\" --dead 3"}},
    .run = run,
};
