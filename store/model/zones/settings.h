/* The settings of queues and zones: their names, ranges and defaults. */
#ifndef STORE_MODEL_ZONES_SETTINGS_H
#define STORE_MODEL_ZONES_SETTINGS_H

#include "store/model/rows/name.h"

/* These numbers are stored, so a new setting goes at the end, whether queues have it or not. */
enum setting {
    SETTING_ORDER,
    SETTING_LEASE_TTL,
    SETTING_MAX_DELIVERIES,
    SETTING_DEAD_LETTER,
    SETTING_BACKOFF,
    SETTING_BACKOFF_MAX,
    SETTING_DEDUP_WINDOW,
    SETTING_MAX_BYTES,
    SETTING_PAUSED,
    SETTING_KEEP_VERSIONS,
    SETTING_KEEP_BLOCKS,
    SETTING_KEEP_STAGED,
    SETTING_MAX_AGE,
    SETTING_BLOCK_SIZE,
    SETTING_COMPRESSION,
    SETTING_QUOTA,
    SETTING_INDEX,
    SETTING_DISK_QUOTA,
    SETTING_GROUP_LIMIT,
    SETTING_RATE_LIMIT,
    SETTING_RATE_WINDOW,
    SETTING_MAX_LEASED,
    SETTING_BACKOFF_JITTER,
    SETTING_DELAY,
    SETTING_DEAD_LETTER_AT,
    SETTING_COUNT,
};

/* A zone has every setting, and a queue some. */
enum setting_scope {
    SCOPE_QUEUE,
    SCOPE_ZONE,
};

/* How people write a setting. Commands take milliseconds, bytes, and 0 or 1. */
enum setting_unit {
    UNIT_NONE,
    UNIT_DURATION,
    UNIT_SIZE,
    UNIT_SWITCH,
};

enum order {
    ORDER_SHARED,
    ORDER_STRICT,
};

/* When records die whose last delivery has run out. */
enum dead_letter_at {
    DEAD_AT_EXPIRY,
    DEAD_AT_NEXT_LEASE,
};

/* The `group-limit` that keeps each group's order. */
#define GROUP_LIMIT_ORDERED 1

#define PERCENT 100

#define OWN_DEAD_LETTER_REFUSAL "a queue cannot be its own dead-letter queue"

struct settings {
    uint64_t given; /* a bit for each setting that has a value */
    uint64_t values[SETTING_COUNT];
    struct name dead_letter;
};

struct codec;

const char *setting_name(enum setting setting);
uint64_t setting_default(enum setting setting);
enum setting_unit setting_unit(enum setting setting);
bool setting_is_of(enum setting setting, enum setting_scope scope);

/* The range of a setting that is a number. */
uint64_t setting_least(enum setting setting);
uint64_t setting_most(enum setting setting);

/* Fails the change if the scope has no setting of this name. */
bool setting_find(struct change *change, struct slice key, enum setting_scope scope,
                  enum setting *found);

/* Reads a value from its text, or fails the change. Not for the dead-letter queue's name. */
bool setting_parse(struct change *change, enum setting setting, struct slice text, uint64_t *value);

bool settings_has(const struct settings *settings, enum setting setting);

/* Whether both leave the setting unset, or give it the same value. */
bool settings_agree(const struct settings *one, const struct settings *other, enum setting setting);

/* Gives a value to any setting but the dead-letter queue's name. */
void settings_set(struct settings *settings, enum setting setting, uint64_t value);

/* An empty name unsets it. */
void settings_set_dead_letter(struct settings *settings, struct slice name);

/* From pairs of key and text; an empty text unsets one. A bad key or value fails the change. */
void settings_assign(struct change *change, struct settings *settings, enum setting_scope scope,
                     const struct slice *pairs, size_t pair_count);

/* Gives each setting that has no value the other's, if that has one. */
void settings_inherit(struct settings *settings, const struct settings *other);

/* Gives each setting that has no value its default for a queue of this name. */
void settings_add_defaults(struct settings *settings, struct slice name);

/* Strict order ignores groups, and so has no limit for them. */
static inline uint64_t settings_group_limit(const struct settings *settings)
{
    return settings->values[SETTING_ORDER] == ORDER_STRICT ? 0
                                                           : settings->values[SETTING_GROUP_LIMIT];
}

/* The value of a setting that is a word or a name. False for a number. */
bool settings_text(const struct settings *settings, enum setting setting, struct slice *text);

void settings_code(struct codec *codec, struct settings *settings);

#endif
