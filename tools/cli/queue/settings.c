#include "tools/cli/queue/settings.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/units.h"
#include "tools/cli/files/pairs.h"
#include "tools/cli/frame/option.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"

/* The broker judges those without a unit, and any that is missing here, as it may be newer. */
static const struct setting_spec SETTINGS[] = {
    {.value = {.name = "order"}},
    {.value = {.name = "lease-ttl", .kind = OPTION_DURATION, .min = 1}},
    {.value = {.name = "max-deliveries"}},
    {.value = {.name = "dead-letter"}},
    {.value = {.name = "backoff", .kind = OPTION_DURATION}},
    {.value = {.name = "backoff-max", .kind = OPTION_DURATION}},
    {.value = {.name = "dedup-window", .kind = OPTION_DURATION}},
    {.value = {.name = "max-bytes", .kind = OPTION_SIZE}},
    {.value = {.name = "paused"}},

    {.value = {.name = "keep-versions", .kind = OPTION_DURATION}, .is_for_zones = true},
    {.value = {.name = "keep-blocks", .kind = OPTION_DURATION}, .is_for_zones = true},
    {.value = {.name = "keep-staged", .kind = OPTION_DURATION}, .is_for_zones = true},
    {.value = {.name = "max-age", .kind = OPTION_DURATION}, .is_for_zones = true},
    {.value = {.name = "block-size", .kind = OPTION_SIZE, .min = 1, .max = BLOCK_BYTES_MAX},
     .is_for_zones = true},
    {.value = {.name = "compression"}, .is_for_zones = true},
    {.value = {.name = "quota", .kind = OPTION_SIZE}, .is_for_zones = true},
    {.value = {.name = "disk-quota", .kind = OPTION_SIZE}, .is_for_zones = true},
    {.value = {.name = "index"}, .is_for_zones = true, .is_property_too = true},
};

static const struct option_spec *find_quantity(struct slice key)
{
    for (size_t i = 0; i < COUNT_OF(SETTINGS); i++) {
        const struct option_spec *value = &SETTINGS[i].value;
        if (slice_is_word(key, value->name) &&
            (value->kind == OPTION_DURATION || value->kind == OPTION_SIZE)) {
            return value;
        }
    }
    return NULL;
}

static bool is_like(struct slice key, const char *name)
{
    bool is_same = key.size == strlen(name);
    for (size_t i = 0; is_same && i < key.size; i++) {
        is_same = name[i] == (key.data[i] == '_' ? '-' : tolower((unsigned char)key.data[i]));
    }
    return is_same;
}

const struct setting_spec *setting_find_like(struct slice key)
{
    for (size_t i = 0; i < COUNT_OF(SETTINGS); i++) {
        if (is_like(key, SETTINGS[i].value.name)) {
            return &SETTINGS[i];
        }
    }
    return NULL;
}

static enum exit_code add_setting(blockq_request *request, struct pair pair)
{
    blockq_request_add_bytes(request, pair.key.data, pair.key.size);
    const struct option_spec *quantity = find_quantity(pair.key);
    if (quantity == NULL || *pair.value == '\0') {
        blockq_request_add_text(request, pair.value);
        return EXIT_OK;
    }

    struct option_value value;
    struct error error;
    if (option_read(quantity, pair.value, &value, &error) != STATUS_OK) {
        return report_failure(EXIT_USAGE, "%s: %s", quantity->name, error.message);
    }
    blockq_request_add_number(request, value.number);
    return EXIT_OK;
}

enum exit_code settings_add(blockq_request *request, char *const *words)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && *words != NULL) {
        struct pair pair;
        code = pair_take(&words, &pair);
        if (code == EXIT_OK) {
            code = add_setting(request, pair);
        }
    }
    if (code != EXIT_OK) {
        blockq_request_free(request);
    }
    return code;
}

struct setting_text setting_show(const char *key, const blockq_reply *value)
{
    const struct option_spec *quantity = find_quantity(slice_of(key));
    uint64_t number = (uint64_t)blockq_reply_integer(value);
    struct setting_text shown = {0};

    if (blockq_reply_type(value) == BLOCKQ_TYPE_BYTES) {
        snprintf(shown.text, sizeof shown.text, "%.*s", SLICE_ARGS(reply_bytes(value)));
    } else if (quantity == NULL || number == 0) {
        snprintf(shown.text, sizeof shown.text, "%" PRIu64, number);
    } else if (quantity->kind == OPTION_DURATION) {
        snprintf(shown.text, sizeof shown.text, "%s", units_duration(number).text);
    } else {
        snprintf(shown.text, sizeof shown.text, "%s", units_size(number).text);
    }
    return shown;
}

void settings_print(const blockq_reply *settings)
{
    for (size_t i = 0; i < blockq_reply_count(settings); i++) {
        const char *key = blockq_reply_key(settings, i);
        report_line("%-*s%s", SETTING_KEY_COLUMNS, key,
                    setting_show(key, blockq_reply_element(settings, i)).text);
    }
}
