/* The settings of queues and zones, with their units. */
#ifndef TOOLS_CLI_QUEUE_SETTINGS_H
#define TOOLS_CLI_QUEUE_SETTINGS_H

#include "common/bounds.h"
#include "common/slice.h"
#include "tools/cli/frame/command.h"

#define SETTING_KEY_COLUMNS 16

struct setting_spec {
    struct option_spec value; /* its name, and how to read it if it has a unit */
    bool is_for_zones;        /* and not for queues */
    bool is_property_too;     /* a property of this name has a meaning as well */
};

/* The longest value is the name of a dead-letter queue. */
struct setting_text {
    char text[DEAD_NAME_BYTES_MAX + 1];
};

/* The setting that the key spells, in any case and with _ for -, or NULL. */
const struct setting_spec *setting_find_like(struct slice key);

/* Adds KEY=VALUE operands in the broker's units. A failure is reported, and frees the request. */
enum exit_code settings_add(blockq_request *request, char *const *words);

/* In a form that settings_add takes. */
struct setting_text setting_show(const char *key, const blockq_reply *value);

/* A line for each setting of the map. */
void settings_print(const blockq_reply *settings);

#endif
