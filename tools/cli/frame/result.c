#include "tools/cli/frame/result.h"

#include <inttypes.h>
#include <stdarg.h>

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"

/* Room for a path and two names. */
#define SENTENCE_SIZE 6144

enum exit_code result_print(const struct invocation *call, json_t *object, const char *format, ...)
{
    if (call->shard != NULL &&
        json_object_set_new(object, "shard", json_string(call->shard)) != 0) {
        json_decref(object);
        return report_no_memory();
    }
    if (call->json) {
        return json_print(object);
    }
    json_decref(object);

    char sentence[SENTENCE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);
    if (call->shard != NULL) {
        report_line("shard %s: %s", call->shard, sentence);
    } else {
        report_line("%s", sentence);
    }
    return EXIT_OK;
}

enum exit_code result_number(const struct invocation *call, blockq_request *request,
                             uint64_t *number)
{
    blockq_reply *reply = NULL;
    enum exit_code code = broker_call(call->client, request, &reply);
    *number = (uint64_t)blockq_reply_integer(reply);
    blockq_reply_free(reply);
    return code;
}

enum exit_code result_show(const struct invocation *call, blockq_request *request,
                           result_printer print)
{
    blockq_reply *reply = NULL;
    enum exit_code code = broker_call(call->client, request, &reply);
    if (code == EXIT_OK) {
        code = print(call, reply);
    }
    blockq_reply_free(reply);
    return code;
}

json_t *result_named(const struct invocation *call, const char *key, json_t *value)
{
    return json_pack("{s:o, s:o}", "name", json_bytes(slice_of(call->operands[0])), key, value);
}

json_t *result_id(uint64_t id)
{
    return json_sprintf("%" PRIu64, id);
}
