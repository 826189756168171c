/* The question before a destructive step. */
#ifndef TOOLS_CLI_CONFIRM_H
#define TOOLS_CLI_CONFIRM_H

#include "tools/cli/exit_code.h"

/*
 * Asks whether to take the action, such as "delete 'jobs'". Returns EXIT_OK for a yes. Otherwise
 * it reports why not: the answer, or that there is no terminal and --yes is needed.
 */
enum exit_code confirm(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
