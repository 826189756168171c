/* Turns a task into what its command is started with: arguments, environment and input. */
#ifndef TOOLS_CLI_WORK_LAUNCHER_H
#define TOOLS_CLI_WORK_LAUNCHER_H

#include "tools/cli/work/child.h"
#include "tools/cli/work/holding.h"

#define IDENTITY_VARIABLES 7
#define VARIABLE_SIZE      (DEAD_NAME_BYTES_MAX + 32)

struct launcher {
    const struct plan *plan;
    char **arguments;
    char **environment; /* what is inherited, then the identity */
    size_t inherited_count;
    size_t identity_count;
    char identity[IDENTITY_VARIABLES][VARIABLE_SIZE];
};

enum status launcher_open(struct launcher *launcher, const struct plan *plan, struct error *error);
void launcher_close(struct launcher *launcher);

/*
 * Fills in the launch's arguments, environment and input; the first two last until the next call.
 * INVALID means that these records cannot be handed over in the way that was asked for.
 */
enum status launcher_prepare(struct launcher *launcher, const struct task *task,
                             struct launch *launch, struct error *error);

#endif
