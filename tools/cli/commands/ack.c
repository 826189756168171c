#include "common/units.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/delivery.h"

static enum exit_code run(const struct invocation *call)
{
    blockq_reply *reply = NULL;
    enum exit_code code = delivery_call(call, delivery_request(call, "QUEUE.ACK"), &reply);
    if (code != EXIT_OK) {
        return code;
    }
    json_int_t unfinished = blockq_reply_integer(reply);
    blockq_reply_free(reply);

    if (call->json) {
        return json_print(json_pack("{s:s, s:s, s:I}", "queue", call->operands[0], "token",
                                    call->operands[1], "unfinished", unfinished));
    }
    if (unfinished == 0) {
        report_line("acked; the lease is finished");
    } else {
        report_line("acked; the lease goes on with %s",
                    units_count((uint64_t)unfinished, "record").text);
    }
    return EXIT_OK;
}

const struct command ACK_COMMAND = {
    .name = "ack",
    .summary = "finish leased records",
    .usage = "QUEUE TOKEN [INDEX...]",
    .description = "Finishes the records with these indexes, or all of the lease. A block with no "
                   "record left is deleted.",
    .operands_min = DELIVERY_OPERANDS,
    .operands_max = OPERANDS_ANY,
    .examples = {{"Finish a whole block", "blockq ack jobs \"$token\""},
                 {"Finish its first and third record", "blockq ack jobs \"$token\" 0 2"}},
    .run = run,
};
