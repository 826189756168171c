/* The text of --help, made from the command table. */
#ifndef TOOLS_CLI_ARGUMENTS_HELP_H
#define TOOLS_CLI_ARGUMENTS_HELP_H

#include <stdio.h>

#include "tools/cli/arguments/command.h"

void help_overview(FILE *out);
void help_command(FILE *out, const struct command *command);

/* The two lines that follow a mistake on the command line. The command may be NULL. */
void help_hint(FILE *out, const struct command *command);

#endif
