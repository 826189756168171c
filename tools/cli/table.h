/* Every subcommand, and the options that they share. */
#ifndef TOOLS_CLI_TABLE_H
#define TOOLS_CLI_TABLE_H

#include "tools/cli/command.h"

/* In the order of --help. Ends with NULL. */
extern const struct command *const COMMANDS[];

extern const struct option_spec COMMON_OPTIONS[COMMON_OPTION_COUNT];

#endif
