/* The one job of `pause` and `resume`. */
#ifndef TOOLS_CLI_QUEUE_PAUSE_H
#define TOOLS_CLI_QUEUE_PAUSE_H

#include "tools/cli/frame/command.h"

enum exit_code pause_set(const struct invocation *call, bool paused);

#endif
