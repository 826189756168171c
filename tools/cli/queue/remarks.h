/* Remarks on operands and options that were accepted, but will not do what they seem to. */
#ifndef TOOLS_CLI_QUEUE_REMARKS_H
#define TOOLS_CLI_QUEUE_REMARKS_H

#include "tools/cli/frame/command.h"

/* Where these take `words`, they must be well-formed pairs. */

/* For properties: points out those that have the name of a setting. */
void remarks_on_properties(char *const *words);

/* After the settings were changed: points out those that another caps or voids. */
void remarks_on_queue_settings(blockq_client *client, const char *queue, char *const *words);
void remarks_on_zone_settings(blockq_client *client, const char *prefix, char *const *words);

/* For a push's --key and --delay: points out a setting that voids one. */
void remarks_on_push(blockq_client *client, const char *queue, const struct option_value *key,
                     const struct option_value *delay);

#endif
