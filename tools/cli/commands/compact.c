#include "common/units.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/shards.h"

static enum exit_code print_sizes(const struct invocation *call, const blockq_reply *sizes)
{
    uint64_t before = reply_number(sizes, "before");
    uint64_t after = reply_number(sizes, "after");
    if (after >= before) {
        return result_print(call, json_reply(sizes),
                            "the store had no space to give back; it takes %s",
                            units_rough_size(after).text);
    }
    return result_print(call, json_reply(sizes), "compacted the store from %s to %s",
                        units_rough_size(before).text, units_rough_size(after).text);
}

static enum exit_code compact(const struct invocation *call)
{
    return result_show(call, blockq_request_new("ADMIN.COMPACT"), print_sizes);
}

static enum exit_code run(const struct invocation *call)
{
    return shards_run_on_each(call, compact);
}

const struct command COMPACT_COMMAND = {
    .name = "compact",
    .summary = "give the store's free space back to the file system",
    .usage = "",
    .description =
        "Has the broker copy its live data into a new file, while it serves, and put that in the "
        "old one's place. It needs as much free disk space as the live data takes, and a crash at "
        "any point loses nothing. History counts as live; 'blockq collect' frees it first.\n\n"
        "The file keeps about 32MiB ahead of its use. If this command is interrupted, the broker "
        "still finishes. In a cluster it is sent to the leader of each shard.",
    .examples = {{"Shrink the store after a large backlog", "blockq compact"}},
    .takes_shard = true,
    .run = run,
};
