#include "store/model/zones/settings.h"

#include <assert.h>
#include <inttypes.h>
#include <limits.h>

#include "common/text.h"
#include "store/model/rows/codec.h"

#define DAY_MS ((uint64_t)24 * 60 * 60 * 1000)

static_assert(SETTING_COUNT < sizeof(uint64_t) * CHAR_BIT, "each setting has a bit in `given`");

struct rule {
    const char *name;
    enum setting_unit unit;
    bool only_zones;
    const char *words[2]; /* for the values 0 and 1, where a setting is a choice */
    uint64_t least;
    uint64_t most;
    uint64_t fallback;
};

static const struct rule RULES[SETTING_COUNT] = {
    [SETTING_ORDER] = {.name = "order", .words = {"shared", "strict"}},
    [SETTING_LEASE_TTL] = {.name = "lease-ttl",
                           .unit = UNIT_DURATION,
                           .least = 1,
                           .most = DURATION_MS_MAX,
                           .fallback = 30000},
    [SETTING_MAX_DELIVERIES] = {.name = "max-deliveries", .most = UINT32_MAX, .fallback = 20},
    [SETTING_DEAD_LETTER] = {.name = "dead-letter"},
    [SETTING_BACKOFF] = {.name = "backoff",
                         .unit = UNIT_DURATION,
                         .most = DURATION_MS_MAX,
                         .fallback = 1000},
    [SETTING_BACKOFF_MAX] = {.name = "backoff-max",
                             .unit = UNIT_DURATION,
                             .most = DURATION_MS_MAX,
                             .fallback = 900000},
    [SETTING_DEDUP_WINDOW] = {.name = "dedup-window",
                              .unit = UNIT_DURATION,
                              .most = DURATION_MS_MAX,
                              .fallback = 600000},
    [SETTING_MAX_BYTES] = {.name = "max-bytes", .unit = UNIT_SIZE, .most = INT64_MAX},
    [SETTING_PAUSED] = {.name = "paused", .unit = UNIT_SWITCH, .most = 1},
    [SETTING_KEEP_VERSIONS] = {.name = "keep-versions",
                               .unit = UNIT_DURATION,
                               .only_zones = true,
                               .most = DURATION_MS_MAX,
                               .fallback = DAY_MS},
    [SETTING_KEEP_BLOCKS] = {.name = "keep-blocks",
                             .unit = UNIT_DURATION,
                             .only_zones = true,
                             .most = DURATION_MS_MAX},
    [SETTING_KEEP_STAGED] = {.name = "keep-staged",
                             .unit = UNIT_DURATION,
                             .only_zones = true,
                             .least = 1,
                             .most = DURATION_MS_MAX,
                             .fallback = DAY_MS},
    [SETTING_MAX_AGE] = {.name = "max-age", .unit = UNIT_DURATION, .most = DURATION_MS_MAX},
    [SETTING_BLOCK_SIZE] = {.name = "block-size",
                            .unit = UNIT_SIZE,
                            .only_zones = true,
                            .least = 1,
                            .most = BLOCK_BYTES_MAX,
                            .fallback = MIB},
    [SETTING_COMPRESSION] = {.name = "compression", .only_zones = true, .words = {"none", "zstd"}},
    [SETTING_QUOTA] = {.name = "quota", .unit = UNIT_SIZE, .only_zones = true, .most = INT64_MAX},
    [SETTING_INDEX] = {.name = "index", .unit = UNIT_SWITCH, .only_zones = true, .most = 1},
    [SETTING_DISK_QUOTA] = {.name = "disk-quota",
                            .unit = UNIT_SIZE,
                            .only_zones = true,
                            .most = INT64_MAX},
    [SETTING_GROUP_LIMIT] = {.name = "group-limit",
                             .most = UINT32_MAX,
                             .fallback = GROUP_LIMIT_ORDERED},
    [SETTING_RATE_LIMIT] = {.name = "rate-limit", .most = UINT32_MAX},
    [SETTING_RATE_WINDOW] = {.name = "rate-window",
                             .unit = UNIT_DURATION,
                             .least = 1,
                             .most = DURATION_MS_MAX,
                             .fallback = 1000},
    [SETTING_MAX_LEASED] = {.name = "max-leased", .most = UINT32_MAX},
    [SETTING_BACKOFF_JITTER] = {.name = "backoff-jitter", .most = PERCENT},
    [SETTING_DELAY] = {.name = "delay", .unit = UNIT_DURATION, .most = DURATION_MS_MAX},
    [SETTING_DEAD_LETTER_AT] = {.name = "dead-letter-at", .words = {"expiry", "next-lease"}},
};

const char *setting_name(enum setting setting)
{
    return RULES[setting].name;
}

uint64_t setting_default(enum setting setting)
{
    return RULES[setting].fallback;
}

enum setting_unit setting_unit(enum setting setting)
{
    return RULES[setting].unit;
}

uint64_t setting_least(enum setting setting)
{
    return RULES[setting].least;
}

uint64_t setting_most(enum setting setting)
{
    return RULES[setting].most;
}

bool setting_is_of(enum setting setting, enum setting_scope scope)
{
    return scope == SCOPE_ZONE || !RULES[setting].only_zones;
}

static uint64_t bit(enum setting setting)
{
    return (uint64_t)1 << setting;
}

bool settings_has(const struct settings *settings, enum setting setting)
{
    return (settings->given & bit(setting)) != 0;
}

bool settings_agree(const struct settings *one, const struct settings *other, enum setting setting)
{
    if (!settings_has(one, setting) || !settings_has(other, setting)) {
        return settings_has(one, setting) == settings_has(other, setting);
    }
    return setting == SETTING_DEAD_LETTER
               ? slice_equal(name_slice(&one->dead_letter), name_slice(&other->dead_letter))
               : one->values[setting] == other->values[setting];
}

void settings_set(struct settings *settings, enum setting setting, uint64_t value)
{
    assert(setting != SETTING_DEAD_LETTER);
    settings->given |= bit(setting);
    settings->values[setting] = value;
}

void settings_set_dead_letter(struct settings *settings, struct slice name)
{
    settings->given &= ~bit(SETTING_DEAD_LETTER);
    settings->given |= name.size > 0 ? bit(SETTING_DEAD_LETTER) : 0;
    name_set(&settings->dead_letter, name);
}

static void fail_unknown(struct change *change, struct slice key, enum setting_scope scope)
{
    struct buffer known = {0};
    for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
        if (setting_is_of(setting, scope)) {
            buffer_format(&known, "%s%s", setting == 0 ? "" : ", ", RULES[setting].name);
        }
    }
    change_fail(change, STATUS_INVALID, "there is no setting '%s'; there are %s",
                text_excerpt(key).text, known.failed ? "others" : known.data);
    buffer_free(&known);
}

bool setting_find(struct change *change, struct slice key, enum setting_scope scope,
                  enum setting *found)
{
    *found = 0;
    while (*found < SETTING_COUNT && !slice_is_word(key, RULES[*found].name)) {
        (*found)++;
    }

    if (*found == SETTING_COUNT) {
        fail_unknown(change, key, scope);
        return false;
    }
    return setting_is_of(*found, scope) ||
           change_fail(change, STATUS_INVALID, "%s is a setting of zones, not of queues",
                       RULES[*found].name);
}

static bool parse_choice(struct change *change, const struct rule *rule, struct slice text,
                         uint64_t *value)
{
    *value = slice_is_word(text, rule->words[1]) ? 1 : 0;
    return *value == 1 || slice_is_word(text, rule->words[0]) ||
           change_fail(change, STATUS_INVALID, "%s must be %s or %s, not '%s'", rule->name,
                       rule->words[0], rule->words[1], text_excerpt(text).text);
}

bool setting_parse(struct change *change, enum setting setting, struct slice text, uint64_t *value)
{
    const struct rule *rule = &RULES[setting];
    if (rule->words[0] != NULL) {
        return parse_choice(change, rule, text, value);
    }
    return (text_to_number(text, value) && *value >= rule->least && *value <= rule->most) ||
           change_fail(change, STATUS_INVALID,
                       "%s must be a whole number from %" PRIu64 " to %" PRIu64 ", not '%s'",
                       rule->name, rule->least, rule->most, text_excerpt(text).text);
}

static void assign(struct change *change, struct settings *settings, enum setting_scope scope,
                   enum setting setting, struct slice text)
{
    bool is_new =
        setting >= SETTING_GROUP_LIMIT || (setting == SETTING_MAX_AGE && scope == SCOPE_QUEUE);
    if (is_new && text.size > 0) {
        change_require_format_2(change, RULES[setting].name);
    }

    settings->given |= bit(setting);
    if (text.size == 0) {
        settings->given &= ~bit(setting);
    } else if (setting != SETTING_DEAD_LETTER) {
        setting_parse(change, setting, text, &settings->values[setting]);
    } else if (name_check(change, text)) {
        name_set(&settings->dead_letter, text);
    }
}

void settings_assign(struct change *change, struct settings *settings, enum setting_scope scope,
                     const struct slice *pairs, size_t pair_count)
{
    enum setting setting = 0;
    for (size_t i = 0; i < pair_count && setting_find(change, pairs[2 * i], scope, &setting); i++) {
        assign(change, settings, scope, setting, pairs[2 * i + 1]);
    }
}

void settings_inherit(struct settings *settings, const struct settings *other)
{
    uint64_t missing = other->given & ~settings->given;
    for (enum setting setting = 0; missing >> setting != 0; setting++) {
        if ((missing & bit(setting)) != 0) {
            settings->values[setting] = other->values[setting];
        }
    }
    if ((missing & bit(SETTING_DEAD_LETTER)) != 0) {
        settings->dead_letter = other->dead_letter;
    }
    settings->given |= missing;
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
        if (!settings_has(settings, setting)) {
            settings->values[setting] = RULES[setting].fallback;
        }
    }

    /* To set a record aside would break the order that a strict queue is there to keep. */
    if (!settings_has(settings, SETTING_MAX_DELIVERIES) &&
        settings->values[SETTING_ORDER] == ORDER_STRICT) {
        settings->values[SETTING_MAX_DELIVERIES] = 0;
    }
    if (!settings_has(settings, SETTING_DEAD_LETTER)) {
        name_dead_letter(&settings->dead_letter, name);
    }
}

bool settings_text(const struct settings *settings, enum setting setting, struct slice *text)
{
    if (setting == SETTING_DEAD_LETTER) {
        *text = name_slice(&settings->dead_letter);
        return true;
    }
    if (RULES[setting].words[0] != NULL) {
        *text = slice_of(RULES[setting].words[settings->values[setting] != 0]);
        return true;
    }
    return false;
}

void settings_code(struct codec *codec, struct settings *settings)
{
    codec_number(codec, &settings->given);
    for (enum setting setting = 0; setting < SETTING_COUNT && settings->given >> setting != 0;
         setting++) {
        if (setting == SETTING_DEAD_LETTER && settings_has(settings, setting)) {
            codec_name(codec, &settings->dead_letter);
        } else if (settings_has(settings, setting)) {
            codec_number(codec, &settings->values[setting]);
        }
    }
}
