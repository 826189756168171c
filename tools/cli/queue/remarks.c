#include "tools/cli/queue/remarks.h"

#include <stdio.h>

#include "common/units.h"
#include "tools/cli/files/pairs.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/settings.h"

/* How one setting's value takes the effect from another's. */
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
    {"backoff", "max-deliveries", OVERRIDE_IF_ONE, "nothing is retried"},
    {"backoff-max", "max-deliveries", OVERRIDE_IF_ONE, "nothing is retried"},
    {"dead-letter", "max-deliveries", OVERRIDE_IF_ZERO,
     "records are retried for ever, unless a worker dead-letters them"},
    {"max-bytes", "quota", OVERRIDE_IF_LESS_AND_SET, "the zone refuses pushes sooner"},
    {"backoff", "max-age", OVERRIDE_IF_LESS_AND_SET, "a failed block is deleted before its retry"},
    {"lease-ttl", "max-age", OVERRIDE_IF_LESS_AND_SET, "a block is deleted before its lease ends"},
};

void remarks_on_properties(char *const *words)
{
    struct pair pair;
    while (*words != NULL && pair_take(&words, &pair) == EXIT_OK) {
        const struct setting_spec *setting = setting_find_like(pair.key);
        if (setting != NULL && !setting->is_property_too) {
            report_note("'%.*s' is only a property here, which changes nothing; for the setting, "
                        "use 'blockq %s %s=VALUE'",
                        SLICE_ARGS(pair.key),
                        setting->is_for_zones ? "zone set PREFIX" : "set QUEUE",
                        setting->value.name);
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
    return *setting_show(key, value_of(policy, key)).text != '\0';
}

static bool is_default(const blockq_reply *policy, const char *key)
{
    return strcmp(reply_text(blockq_reply_find(policy, key), "source"), "default") == 0;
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

/* The change is made, so a failure to ask about it is none of the command's. */
void remarks_on_queue_settings(blockq_client *client, const char *queue, char *const *words)
{
    blockq_reply *policy = NULL;
    if (*words == NULL ||
        blockq_client_call(client, broker_request("ZONE.POLICY", queue), &policy) != BLOCKQ_OK) {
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

/* The prefix itself may be empty, or a queue with settings of its own, so a name under it stands
 * in. */
void remarks_on_zone_settings(blockq_client *client, const char *prefix, char *const *words)
{
    char name[NAME_BYTES_MAX + 1];
    snprintf(name, sizeof name, "%s*", prefix);
    remarks_on_queue_settings(client, name, words);
}

void remarks_on_push(blockq_client *client, const char *queue, const struct option_value *key,
                     const struct option_value *delay)
{
    uint64_t delay_ms = delay->number;
    blockq_reply *policy = NULL;
    if ((!key->given && delay_ms == 0) ||
        blockq_client_call(client, broker_request("ZONE.POLICY", queue), &policy) != BLOCKQ_OK) {
        return;
    }

    if (key->given && blockq_reply_integer(value_of(policy, "dedup-window")) == 0) {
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
