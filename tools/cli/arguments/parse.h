/* Turns the words of a command line into an invocation. */
#ifndef TOOLS_CLI_ARGUMENTS_PARSE_H
#define TOOLS_CLI_ARGUMENTS_PARSE_H

#include "common/status.h"
#include "tools/cli/arguments/command.h"

/*
 * `words` is argv without the program's name; the operands are gathered at its start. The command
 * is NULL if none was named, and is set even after a failure if it is known. With --help, missing
 * operands are no failure.
 */
enum status parse_command_line(char **words, struct invocation *call, struct error *error);

#endif
