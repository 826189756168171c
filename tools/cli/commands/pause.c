#include "tools/cli/queue/pause.h"

static enum exit_code run(const struct invocation *call)
{
    return pause_set(call, true);
}

const struct command PAUSE_COMMAND = {
    .name = "pause",
    .summary = "stop handing out a queue's blocks",
    .usage = "QUEUE",
    .description =
        "Stops new leases until 'blockq resume'. Running leases, pushes and drains go on.",
    .operands_min = 1,
    .operands_max = 1,
    .examples = {{"Hold the workers back during a deployment", "blockq pause jobs"}},
    .run = run,
};
