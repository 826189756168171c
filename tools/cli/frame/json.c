#include "tools/cli/frame/json.h"

#include "common/base64.h"
#include "common/text.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

json_t *json_bytes(struct slice bytes)
{
    if (text_is_utf8(bytes)) {
        return json_stringn_nocheck(bytes.size > 0 ? bytes.data : "", bytes.size);
    }

    struct buffer digits = {0};
    base64_encode(&digits, bytes);
    json_t *value = digits.failed ? NULL : json_pack("{s:s%}", "base64", digits.data, digits.size);
    buffer_free(&digits);
    return value;
}

/* Adds the elements of an array or a map to its JSON counterpart, which it takes. */
static json_t *add_elements(json_t *container, const blockq_reply *reply)
{
    for (size_t i = 0; i < blockq_reply_count(reply); i++) {
        json_t *element = json_reply(blockq_reply_element(reply, i));
        int failed = json_is_array(container)
                         ? json_array_append_new(container, element)
                         : json_object_set_new(container, blockq_reply_key(reply, i), element);
        if (failed) {
            json_decref(container);
            return NULL;
        }
    }
    return container;
}

json_t *json_reply(const blockq_reply *reply)
{
    switch (blockq_reply_type(reply)) {
    case BLOCKQ_TYPE_INTEGER:
        return json_integer(blockq_reply_integer(reply));
    case BLOCKQ_TYPE_BYTES:
        return json_bytes(reply_bytes(reply));
    case BLOCKQ_TYPE_ARRAY:
        return add_elements(json_array(), reply);
    case BLOCKQ_TYPE_MAP:
        return add_elements(json_object(), reply);
    default:
        return json_null();
    }
}

json_t *json_extend(json_t *object, const blockq_reply *map)
{
    return add_elements(object, map);
}

json_t *json_queue_reply(const char *queue, const blockq_reply *map)
{
    return json_extend(json_pack("{s:o}", "queue", json_bytes(slice_of(queue))), map);
}

enum exit_code json_print(json_t *value)
{
    return json_print_to(stdout, value);
}

enum exit_code json_print_to(FILE *out, json_t *value)
{
    if (value == NULL) {
        return report_no_memory();
    }

    /* A failed write stays on the stream, where main finds it. */
    int failed = json_dumpf(value, out, JSON_COMPACT);
    json_decref(value);
    fputc('\n', out);
    return failed && !ferror(out) ? report_no_memory() : EXIT_OK;
}
