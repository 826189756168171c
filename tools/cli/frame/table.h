/* Every subcommand, and the options that they share. */
#ifndef TOOLS_CLI_FRAME_TABLE_H
#define TOOLS_CLI_FRAME_TABLE_H

#include "tools/cli/frame/command.h"

/* In the order of --help. Ends with NULL. */
extern const struct command *const COMMANDS[];

extern const struct option_spec COMMON_OPTIONS[COMMON_OPTION_COUNT];

/* The commands that can follow: COMMANDS after NULL, a group's members, or else NULL. */
const struct command *const *table_members(const struct command *command);

/* The name, without that of its group. */
const char *table_last_word(const struct command *command);

#endif
