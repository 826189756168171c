#include "tools/cli/json.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/text.h"
#include "tools/cli/report.h"
#include "tools/records/base64.h"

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

json_t *json_block_id(uint64_t id)
{
    return json_sprintf("%" PRIu64, id);
}

enum exit_code json_print(json_t *value)
{
    if (value == NULL) {
        return report_no_memory();
    }

    /* A failed write stays on the stream, where main finds it. */
    int failed = json_dumpf(value, stdout, JSON_COMPACT);
    json_decref(value);
    putchar('\n');
    return failed && !ferror(stdout) ? report_no_memory() : EXIT_OK;
}
