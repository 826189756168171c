/* The table of settings. Each row is a key of the configuration file, a variable and a flag. */
#ifndef BROKER_CONFIG_KEYS_H
#define BROKER_CONFIG_KEYS_H

#include "broker/config/config.h"

#define CONFIG_KEY_COUNT 31

/* It names the file, so it is a flag and a variable, but no key. */
#define CONFIG_FILE_KEY "config"

struct config_value {
    const char *text;   /* never empty */
    const char *origin; /* the file that holds it, or else "" */
};

struct config_key {
    const char *name;
    const char *argument; /* its value, as the help shows it; NULL for a switch */
    const char *fallback; /* the default, or NULL for a zeroed field */
    const char *help;

    /* It parses a value into the field at this offset, which must have the type that it expects. */
    enum status (*parse)(void *field, struct config_value value, struct error *error);
    size_t offset;
};

extern const struct config_key CONFIG_KEYS[CONFIG_KEY_COUNT];

/* NULL if there is no such key. */
const struct config_key *config_key_find(struct slice name);

/* The key that an unknown name is most likely a typo for, or NULL. */
const struct config_key *config_key_like(struct slice name);

#endif
