#include "tools/cli/queue/settings.h"

#include <ctype.h>
#include <stdio.h>

#include "common/units.h"
#include "store/model/zones/settings.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/io/confirm.h"
#include "tools/cli/terminal/report.h"

/* How to read a setting with a unit. The broker checks all others, and any that is newer. */
static bool find_quantity(struct slice key, struct option_spec *quantity)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        enum setting_unit unit = setting_unit(setting);
        if (slice_is_word(key, setting_name(setting)) &&
            (unit == UNIT_DURATION || unit == UNIT_SIZE)) {
            *quantity = (struct option_spec){
                .name = setting_name(setting),
                .kind = unit == UNIT_SIZE ? OPTION_SIZE : OPTION_DURATION,
                .min = setting_least(setting),
                .max = setting_most(setting),
            };
            return true;
        }
    }
    return false;
}

static bool is_like(struct slice key, const char *name)
{
    bool is_same = key.size == strlen(name);
    for (size_t i = 0; is_same && i < key.size; i++) {
        is_same = name[i] == (key.data[i] == '_' ? '-' : tolower((unsigned char)key.data[i]));
    }
    return is_same;
}

/* The setting that the key spells, in any case and with _ for -, or SETTING_COUNT. */
static enum setting setting_find_like(struct slice key)
{
    enum setting setting = 0;
    while (setting < SETTING_COUNT && !is_like(key, setting_name(setting))) {
        setting++;
    }
    return setting;
}

static enum exit_code add_setting(blockq_options *options, struct pair pair)
{
    struct option_spec quantity;
    if (!find_quantity(pair.key, &quantity) || *pair.value == '\0') {
        return pair_add(options, BLOCKQ_OPTION_SETTINGS, pair);
    }

    struct option_value value;
    struct error error;
    if (option_read(&quantity, pair.value, &value, &error) != STATUS_OK) {
        return report_failure(EXIT_USAGE, "%s: %s", quantity.name, error.message);
    }
    struct quantity digits = option_show(OPTION_NUMBER, value.number);
    return pair_add(options, BLOCKQ_OPTION_SETTINGS, (struct pair){pair.key, digits.text});
}

enum exit_code settings_change(const struct invocation *call,
                               blockq_status (*set)(blockq_client *client, const char *name,
                                                    const blockq_options *options))
{
    blockq_options *options = blockq_options_new();
    enum exit_code code = EXIT_OK;
    for (char *const *words = call->operands + 1; code == EXIT_OK && *words != NULL;) {
        struct pair pair;
        code = pair_take(&words, &pair);
        if (code == EXIT_OK) {
            code = add_setting(options, pair);
        }
    }
    if (code == EXIT_OK) {
        code = broker_check(call->client, set(call->client, call->operands[0], options));
    }
    blockq_options_free(options);
    return code;
}

struct setting_text setting_show(const char *key, const blockq_reply *value)
{
    struct option_spec quantity;
    uint64_t number = (uint64_t)blockq_reply_integer(value);
    struct setting_text shown = {0};

    if (blockq_reply_type(value) == BLOCKQ_TYPE_BYTES) {
        snprintf(shown.text, sizeof shown.text, "%.*s", SLICE_ARGS(reply_bytes(value)));
    } else {
        enum option_kind kind =
            number != 0 && find_quantity(slice_of(key), &quantity) ? quantity.kind : OPTION_NUMBER;
        snprintf(shown.text, sizeof shown.text, "%s", option_show(kind, number).text);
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

/* ---- Warnings -------------------------------------------------------------------------------- */

/* When one setting's value cancels the effect of another. */
enum override_kind {
    OVERRIDE_IF_LESS,
    OVERRIDE_IF_LESS_AND_SET, /* 0 is no limit */
    OVERRIDE_IF_ZERO,
    OVERRIDE_IF_ONE,
};

static const struct override {
    const char *setting;
    const char *by;
    enum override_kind kind;
    const char *outcome;
} OVERRIDES[] = {
    {"backoff", "backoff-max", OVERRIDE_IF_LESS, "no retry waits longer than that; raise it too"},
    {"backoff-max", "backoff", OVERRIDE_IF_ZERO, "retries do not wait"},
    {"backoff-jitter", "backoff", OVERRIDE_IF_ZERO, "retries do not wait"},
    {"rate-window", "rate-limit", OVERRIDE_IF_ZERO, "there is no limit"},
    {"backoff", "max-deliveries", OVERRIDE_IF_ONE, "nothing is retried"},
    {"backoff-max", "max-deliveries", OVERRIDE_IF_ONE, "nothing is retried"},
    {"dead-letter", "max-deliveries", OVERRIDE_IF_ZERO,
     "records are retried for ever, unless a worker dead-letters them"},
    {"max-bytes", "quota", OVERRIDE_IF_LESS_AND_SET, "the zone refuses pushes sooner"},
    {"backoff", "max-age", OVERRIDE_IF_LESS_AND_SET, "a failed block is deleted before its retry"},
    {"delay", "max-age", OVERRIDE_IF_LESS_AND_SET, "a block is deleted before it is due"},
    {"lease-ttl", "max-age", OVERRIDE_IF_LESS_AND_SET, "a block is deleted before its lease ends"},
};

enum exit_code settings_confirm_max_age(const struct invocation *call, const char *where)
{
    enum exit_code code = EXIT_OK;
    char *const *words = call->operands + 1;
    while (code == EXIT_OK && *words != NULL && !option_given(call, "yes")) {
        struct pair pair;
        struct error ignored;
        uint64_t age_ms = 0;
        code = pair_take(&words, &pair);
        if (code == EXIT_OK && slice_is_word(pair.key, "max-age") &&
            units_parse_duration(pair.value, &age_ms, &ignored) == STATUS_OK && age_ms > 0) {
            code = confirm(call, "delete, from now on, all data older than %s in %s'%s'",
                           units_duration(age_ms).text, where, call->operands[0]);
        }
    }
    return code;
}

void settings_warn_of_properties(char *const *words)
{
    struct pair pair;
    while (*words != NULL && pair_take(&words, &pair) == EXIT_OK) {
        /* The property `index` has a meaning too. */
        enum setting setting = setting_find_like(pair.key);
        if (setting != SETTING_COUNT && setting != SETTING_INDEX) {
            report_note("'%.*s' is only a property here, which changes nothing; for the setting, "
                        "use 'blockq %s %s=VALUE'",
                        SLICE_ARGS(pair.key),
                        setting_is_of(setting, SCOPE_QUEUE) ? "set QUEUE" : "zone set PREFIX",
                        setting_name(setting));
        }
    }
}

static bool is_named(char *const *words, const char *key)
{
    struct pair pair;
    while (*words != NULL && pair_take(&words, &pair) == EXIT_OK) {
        if (slice_is_word(pair.key, key)) {
            return true;
        }
    }
    return false;
}

static const blockq_reply *value_of(const blockq_reply *policy, const char *key)
{
    return blockq_reply_find(blockq_reply_find(policy, key), "value");
}

/* A dead-letter queue's own dead-letter is empty, whatever was set. */
static bool has_value(const blockq_reply *policy, const char *key)
{
    return has_field(policy, key) && *setting_show(key, value_of(policy, key)).text != '\0';
}

static bool is_default(const blockq_reply *policy, const char *key)
{
    return strcmp(field_text(blockq_reply_find(policy, key), "source"), "default") == 0;
}

static bool applies(const struct override *override, const blockq_reply *policy)
{
    int64_t value = blockq_reply_integer(value_of(policy, override->setting));
    int64_t other = blockq_reply_integer(value_of(policy, override->by));
    switch (override->kind) {
    case OVERRIDE_IF_LESS:
        return other < value;
    case OVERRIDE_IF_LESS_AND_SET:
        return other < value && other != 0;
    case OVERRIDE_IF_ZERO:
        return other == 0;
    case OVERRIDE_IF_ONE:
        return other == 1;
    }
    return false;
}

/* Strict order changes the default of max-deliveries. */
static bool was_changed(char *const *words, const char *key)
{
    return is_named(words, key) || (strcmp(key, "max-deliveries") == 0 && is_named(words, "order"));
}

static void note_override(const struct override *override, const blockq_reply *policy,
                          char *const *words)
{
    const char *setting = override->setting;
    const char *by = override->by;
    if (!is_default(policy, setting) && has_value(policy, setting) && applies(override, policy) &&
        (was_changed(words, setting) || was_changed(words, by))) {
        report_note("%s is %s, but %s is %s, so %s", setting,
                    setting_show(setting, value_of(policy, setting)).text, by,
                    setting_show(by, value_of(policy, by)).text, override->outcome);
    }
}

static void note_dead_letter_queue(const blockq_reply *policy, char *const *words, const char *key)
{
    if (is_named(words, key) && !is_default(policy, key)) {
        report_note("%s has no effect on a dead-letter queue, which keeps what fails in it", key);
    }
}

/* The change is made already, so a failure to read the policy does not fail the command. */
void settings_warn_for_queue(blockq_client *client, const char *queue, char *const *words)
{
    blockq_reply *policy = NULL;
    if (*words == NULL || blockq_zone_policy(client, queue, NULL, &policy) != BLOCKQ_OK) {
        return;
    }

    if (!has_value(policy, "dead-letter")) {
        note_dead_letter_queue(policy, words, "max-deliveries");
        note_dead_letter_queue(policy, words, "dead-letter");
    }
    for (size_t i = 0; i < COUNT_OF(OVERRIDES); i++) {
        note_override(&OVERRIDES[i], policy, words);
    }
    blockq_reply_free(policy);
}

/* It checks a name under the prefix, as the prefix may be empty, or be a queue with settings. */
void settings_warn_for_zone(blockq_client *client, const char *prefix, char *const *words)
{
    char name[NAME_BYTES_MAX + 1];
    snprintf(name, sizeof name, "%s*", prefix);
    settings_warn_for_queue(client, name, words);
}

void settings_warn_for_push(blockq_client *client, const char *queue, bool has_key,
                            uint64_t delay_ms)
{
    blockq_reply *policy = NULL;
    if ((!has_key && delay_ms == 0) ||
        blockq_zone_policy(client, queue, NULL, &policy) != BLOCKQ_OK) {
        return;
    }

    if (has_key && blockq_reply_integer(value_of(policy, "dedup-window")) == 0) {
        report_note(
            "--key is given, but dedup-window is 0, so a second run stores all of it again");
    }
    uint64_t max_age_ms = (uint64_t)blockq_reply_integer(value_of(policy, "max-age"));
    if (max_age_ms != 0 && max_age_ms <= delay_ms) {
        report_note(
            "--delay is %s, but max-age is %s, so the records are deleted before they are due",
            units_duration(delay_ms).text, units_duration(max_age_ms).text);
    }
    blockq_reply_free(policy);
}
