/* Asks the user before a command destroys something. */
#ifndef TOOLS_CLI_IO_CONFIRM_H
#define TOOLS_CLI_IO_CONFIRM_H

#include "tools/cli/arguments/command.h"

/*
 * Asks whether to take the action, such as "delete 'jobs'". Returns EXIT_OK for a yes, or with
 * --yes. Otherwise it reports why not: the answer, or that there is no terminal and --yes is
 * needed.
 */
enum exit_code confirm(const struct invocation *call, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Whether standard error is a terminal, and this process is not in its background. */
bool confirm_has_terminal(void);

/* As confirm, for a command whose standard input may be data: it reads from that terminal. */
enum exit_code confirm_at_terminal(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
