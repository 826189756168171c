#include "store/model/settings.h"

#include <inttypes.h>

#include "common/text.h"
#include "store/model/codec.h"

struct rule {
    const char *name;
    uint64_t least;
    uint64_t most;
    uint64_t fallback;
};

static const struct rule RULES[SETTING_COUNT] = {
    [SETTING_ORDER] = {.name = "order", .fallback = ORDER_SHARED},
    [SETTING_LEASE_TTL] = {.name = "lease-ttl",
                           .least = 1,
                           .most = DURATION_MS_MAX,
                           .fallback = 30000},
    [SETTING_MAX_DELIVERIES] = {.name = "max-deliveries", .most = UINT32_MAX, .fallback = 20},
    [SETTING_DEAD_LETTER] = {.name = "dead-letter"},
    [SETTING_BACKOFF] = {.name = "backoff", .most = DURATION_MS_MAX, .fallback = 1000},
    [SETTING_BACKOFF_MAX] = {.name = "backoff-max", .most = DURATION_MS_MAX, .fallback = 900000},
    [SETTING_DEDUP_WINDOW] = {.name = "dedup-window", .most = DURATION_MS_MAX, .fallback = 600000},
    [SETTING_MAX_BYTES] = {.name = "max-bytes", .most = INT64_MAX},
    [SETTING_PAUSED] = {.name = "paused", .most = 1},
};

static const char *const ORDERS[] = {[ORDER_SHARED] = "shared", [ORDER_STRICT] = "strict"};

const char *setting_name(enum setting setting)
{
    return RULES[setting].name;
}

static uint64_t bit(enum setting setting)
{
    return (uint64_t)1 << setting;
}

static bool is_given(const struct settings *settings, enum setting setting)
{
    return (settings->given & bit(setting)) != 0;
}

static bool find_setting(struct store *store, struct slice key, enum setting *found)
{
    for (*found = 0; *found < SETTING_COUNT; (*found)++) {
        if (slice_is_word(key, RULES[*found].name)) {
            return true;
        }
    }

    struct buffer known = {0};
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        buffer_format(&known, "%s%s", setting == 0 ? "" : ", ", RULES[setting].name);
    }
    store_fail(store, STATUS_INVALID, "there is no setting '%s'; there are %s",
               text_excerpt(key).text, known.failed ? "others" : known.data);
    buffer_free(&known);
    return false;
}

static void read_order(struct store *store, struct slice text, uint64_t *order)
{
    for (*order = 0; *order < COUNT_OF(ORDERS); (*order)++) {
        if (slice_is_word(text, ORDERS[*order])) {
            return;
        }
    }
    store_fail(store, STATUS_INVALID, "order must be shared or strict, not '%s'",
               text_excerpt(text).text);
}

static void read_number(struct store *store, const struct rule *rule, struct slice text,
                        uint64_t *number)
{
    if (!text_to_number(text, number) || *number < rule->least || *number > rule->most) {
        store_fail(store, STATUS_INVALID,
                   "%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                   rule->name, rule->least, rule->most, text_excerpt(text).text);
    }
}

void settings_assign(struct store *store, struct settings *settings, struct slice key,
                     struct slice value)
{
    enum setting setting = 0;
    if (!find_setting(store, key, &setting)) {
        return;
    }

    settings->given |= bit(setting);
    if (value.size == 0) {
        settings->given &= ~bit(setting);
    } else if (setting == SETTING_ORDER) {
        read_order(store, value, &settings->values[setting]);
    } else if (setting != SETTING_DEAD_LETTER) {
        read_number(store, &RULES[setting], value, &settings->values[setting]);
    } else if (name_check(store, value)) {
        name_set(&settings->dead_letter, value);
    }
}

static void name_dead_letter(struct name *dead_letter, struct slice name)
{
    struct slice suffix = slice_of(DEAD_LETTER_SUFFIX);
    name_set(dead_letter, slice_at(name.data, smaller(name.size, NAME_BYTES_MAX)));
    memcpy(dead_letter->bytes + dead_letter->size, suffix.data, suffix.size);
    dead_letter->size += suffix.size;
}

void settings_add_defaults(struct settings *settings, struct slice name)
{
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        if (!is_given(settings, setting)) {
            settings->values[setting] = RULES[setting].fallback;
        }
    }

    /* To set a record aside would break the order that a strict queue is there to keep. */
    if (!is_given(settings, SETTING_MAX_DELIVERIES) &&
        settings->values[SETTING_ORDER] == ORDER_STRICT) {
        settings->values[SETTING_MAX_DELIVERIES] = 0;
    }
    if (!is_given(settings, SETTING_DEAD_LETTER)) {
        name_dead_letter(&settings->dead_letter, name);
    }
}

bool settings_text(const struct settings *settings, enum setting setting, struct slice *text)
{
    switch (setting) {
    case SETTING_ORDER:
        *text = slice_of(ORDERS[settings->values[setting] == ORDER_STRICT]);
        return true;
    case SETTING_DEAD_LETTER:
        *text = name_slice(&settings->dead_letter);
        return true;
    default:
        return false;
    }
}

void settings_code(struct codec *codec, struct settings *settings)
{
    codec_number(codec, &settings->given);
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        if (setting == SETTING_DEAD_LETTER && is_given(settings, setting)) {
            codec_name(codec, &settings->dead_letter);
        } else if (is_given(settings, setting)) {
            codec_number(codec, &settings->values[setting]);
        }
    }
}
