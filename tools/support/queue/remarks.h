/* Remarks on KEY=VALUE operands that were accepted, but will not do what they seem to. */
#ifndef TOOLS_SUPPORT_QUEUE_REMARKS_H
#define TOOLS_SUPPORT_QUEUE_REMARKS_H

#include "tools/cli/command.h"

/* In all of these, `words` must be well-formed pairs. */

/* For properties: points out those that have the name of a setting. */
void remarks_on_properties(char *const *words);

/* After the settings were changed: points out those that another caps or voids. */
void remarks_on_queue_settings(blockq_client *client, const char *queue, char *const *words);
void remarks_on_zone_settings(blockq_client *client, const char *prefix, char *const *words);

#endif
