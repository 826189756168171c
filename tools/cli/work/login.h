/* A command that calls blockq itself should reach the pool's broker, and as the same user. */
#ifndef TOOLS_CLI_WORK_LOGIN_H
#define TOOLS_CLI_WORK_LOGIN_H

#include "tools/cli/frame/command.h"

/* Puts the common options that choose a broker and a login in the environment. A failure is
 * reported. */
enum exit_code login_export(const struct option_value *common);

#endif
