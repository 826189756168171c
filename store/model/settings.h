/* The settings of a queue: their names, ranges and defaults. */
#ifndef STORE_MODEL_SETTINGS_H
#define STORE_MODEL_SETTINGS_H

#include "store/model/name.h"

/* These numbers are stored. */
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
    SETTING_COUNT,
};

enum order {
    ORDER_SHARED,
    ORDER_STRICT,
};

struct settings {
    uint64_t given; /* a bit for each setting that has a value */
    uint64_t values[SETTING_COUNT];
    struct name dead_letter;
};

struct codec;

const char *setting_name(enum setting setting);

/* Sets one from its text; an empty value unsets it. Fails the change on a bad key or value. */
void settings_assign(struct store *store, struct settings *settings, struct slice key,
                     struct slice value);

/* Gives each setting that has no value its default for a queue of this name. */
void settings_add_defaults(struct settings *settings, struct slice name);

/* The value of a setting that is a word or a name. False for a number. */
bool settings_text(const struct settings *settings, enum setting setting, struct slice *text);

void settings_code(struct codec *codec, struct settings *settings);

#endif
