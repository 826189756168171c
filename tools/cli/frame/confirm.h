/* The question before a destructive step. */
#ifndef TOOLS_CLI_FRAME_CONFIRM_H
#define TOOLS_CLI_FRAME_CONFIRM_H

#include <stdbool.h>

#include "tools/cli/frame/exit_code.h"

/*
 * Asks whether to take the action, such as "delete 'jobs'". Returns EXIT_OK for a yes. Otherwise
 * it reports why not: the answer, or that there is no terminal and --yes is needed.
 */
enum exit_code confirm(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Whether standard error is a terminal, at which this process is not in the background. */
bool confirm_has_terminal(void);

/* As confirm, for a command whose standard input may be data: it reads from that terminal. */
enum exit_code confirm_at_terminal(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
