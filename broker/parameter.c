#include "broker/parameter.h"

#include "common/bounds.h"

/* Rows are keyword, label, type, least and most. */
static const struct parameter PARAMETERS[] = {
    [ARG_NAME] = {NULL, "name", TYPE_NAME, 0, 0},
    [ARG_SOURCE] = {NULL, "from", TYPE_NAME, 0, 0},
    [ARG_TARGET] = {NULL, "to", TYPE_NAME, 0, 0},
    [ARG_TOKEN] = {NULL, "token", TYPE_TEXT, 0, UINT64_MAX},
    [ARG_TEXT] = {NULL, "text", TYPE_TEXT, 0, UINT64_MAX},
    [ARG_SETTINGS] = {NULL, "key value", TYPE_PAIRS, 0, 0},
    [ARG_WORDS] = {NULL, "argument", TYPE_LIST, 0, 0},

    [ARG_AFTER] = {"AFTER", "key", TYPE_TEXT, 1, KEY_BYTES_MAX},
    [ARG_COUNT] = {"COUNT", "n", TYPE_NUMBER, 1, INT64_MAX},
    [ARG_DEAD] = {"DEAD", "", TYPE_FLAG, 0, 0},
    [ARG_DELAY] = {"DELAY", "ms", TYPE_NUMBER, 0, DURATION_MS_MAX},
    [ARG_DRAIN] = {"DRAIN", "", TYPE_FLAG, 0, 0},
    [ARG_FROM_ID] = {"FROM", "id", TYPE_NUMBER, 0, BLOCK_ID_MAX + 1},
    [ARG_FROM_NAME] = {"FROM", "name", TYPE_TEXT, 0, DEAD_NAME_BYTES_MAX + 1},
    [ARG_IF_VERSION] = {"IF-VERSION", "v|none", TYPE_GUARD, 0, VERSION_MAX},
    [ARG_INDEXES] = {"RECORDS", "index", TYPE_LIST, 0, 0},
    [ARG_KEY] = {"KEY", "key", TYPE_TEXT, 1, KEY_BYTES_MAX},
    [ARG_ORIGIN] = {"ORIGIN", "name", TYPE_NAME, 0, 0},
    [ARG_PAGE_COUNT] = {"COUNT", "n", TYPE_NUMBER, 1, REPLY_COUNT_MAX},
    [ARG_PARKED] = {"PARKED", "", TYPE_FLAG, 0, 0},
    [ARG_PREFIX] = {"PREFIX", "prefix", TYPE_TEXT, 0, DEAD_NAME_BYTES_MAX},
    [ARG_REASON] = {"REASON", "text", TYPE_TEXT, 0, UINT64_MAX},
    [ARG_RECORDS] = {"RECORDS", "record", TYPE_LIST, 0, 0},
    [ARG_REPLACE] = {"REPLACE", "", TYPE_FLAG, 0, 0},
    [ARG_SPLIT] = {"SPLIT", "", TYPE_FLAG, 0, 0},
    [ARG_TO_NAME] = {"TO", "name", TYPE_TEXT, 0, DEAD_NAME_BYTES_MAX + 1},
    [ARG_TTL] = {"TTL", "ms", TYPE_NUMBER, 1, DURATION_MS_MAX},
    [ARG_UNTIL] = {"UNTIL", "time", TYPE_NUMBER, 0, INT64_MAX},
    [ARG_VERSION] = {"VERSION", "v", TYPE_NUMBER, 0, VERSION_MAX},
    [ARG_WAIT] = {"WAIT", "ms", TYPE_NUMBER, 0, DURATION_MS_MAX},
};

const struct parameter *parameter_of(enum parameter_id id)
{
    return &PARAMETERS[id];
}
