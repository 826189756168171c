#include "tools/cli/queue/delivery.h"

#include "common/text.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"

blockq_request *delivery_request(const struct invocation *call, const char *command)
{
    blockq_request *request = broker_request(command, call->operands[0]);
    blockq_request_add_text(request, call->operands[1]);
    return request;
}

enum exit_code delivery_call(const struct invocation *call, blockq_request *request,
                             blockq_reply **reply)
{
    if (call->operand_count > DELIVERY_OPERANDS) {
        blockq_request_add_text(request, "RECORDS");
    }
    for (size_t i = DELIVERY_OPERANDS; i < call->operand_count; i++) {
        uint64_t index = 0;
        if (!text_to_number(slice_of(call->operands[i]), &index)) {
            blockq_request_free(request);
            return report_failure(EXIT_USAGE,
                                  "'%s' is not a record's index; give the numbers that "
                                  "'blockq lease' showed, with spaces between",
                                  call->operands[i]);
        }
        blockq_request_add_number(request, index);
    }
    return broker_call(call->client, request, reply);
}

enum exit_code delivery_report(const struct invocation *call, const char *sentence)
{
    if (call->json) {
        return json_print(
            json_pack("{s:s, s:s}", "queue", call->operands[0], "token", call->operands[1]));
    }
    report_line("%s", sentence);
    return EXIT_OK;
}
