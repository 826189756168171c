#include "tools/cli/queue/pause.h"

static enum exit_code run(const struct invocation *call)
{
    return pause_set(call, false);
}

const struct command RESUME_COMMAND = {
    .name = "resume",
    .summary = "end a pause",
    .usage = "QUEUE",
    .description = "Lets a paused queue give leases again. Waiting workers start at once.",
    .operands_min = 1,
    .operands_max = 1,
    .examples = {{"Let the workers go on", "blockq resume jobs"}},
    .run = run,
};
