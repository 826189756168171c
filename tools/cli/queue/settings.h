/* The settings of queues and zones: their units, and how one can cancel another. */
#ifndef TOOLS_CLI_QUEUE_SETTINGS_H
#define TOOLS_CLI_QUEUE_SETTINGS_H

#include "common/bounds.h"
#include "common/slice.h"
#include "tools/cli/arguments/command.h"

#define SETTING_KEY_COLUMNS 16

/* The longest value is the name of a dead-letter queue. */
struct setting_text {
    char text[DEAD_NAME_BYTES_MAX + 1];
};

/* Sends the KEY=VALUE operands after the first, in the broker's units. A failure is reported. */
enum exit_code settings_change(const struct invocation *call,
                               blockq_status (*set)(blockq_client *client, const char *name,
                                                    const blockq_options *options));

/*
 * Asks before a max-age, unless there is --yes: it starts to delete at once, and a typo in the name
 * or the unit cannot be undone. `where` comes before the first operand in the question.
 */
enum exit_code settings_confirm_max_age(const struct invocation *call, const char *where);

/* In a form that settings_change takes. */
struct setting_text setting_show(const char *key, const blockq_reply *value);

/* A line for each setting of the map. */
void settings_print(const blockq_reply *settings);

/* Warnings of what was accepted, but will not do what it seems to. `words` must be valid pairs. */

/* For properties: points out those that have the name of a setting. */
void settings_warn_of_properties(char *const *words);

/* After the settings were changed: points out those that another caps or voids. */
void settings_warn_for_queue(blockq_client *client, const char *queue, char *const *words);
void settings_warn_for_zone(blockq_client *client, const char *prefix, char *const *words);

/* For a push's --key and --delay: points out a setting that voids one. */
void settings_warn_for_push(blockq_client *client, const char *queue, bool has_key,
                            uint64_t delay_ms);

#endif
