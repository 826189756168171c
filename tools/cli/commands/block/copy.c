#include "tools/cli/commands/block/block.h"
#include "tools/cli/files/bulk.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"

enum {
    COPY_FROM,
    COPY_TO,
    COPY_VERSION,
    COPY_AT,
    COPY_TO_VERSION,
    COPY_KEY,
    COPY_OPTION_COUNT
};

static const struct option_spec OPTIONS[COPY_OPTION_COUNT] = {
    [COPY_FROM] = {SPEC_FROM_ID},
    [COPY_TO] = {SPEC_TO_ID},
    [COPY_VERSION] = {.name = "version", SPEC_SOME_VERSION, .help = "this version of SOURCE"},
    [COPY_AT] = {SPEC_AT},
    [COPY_TO_VERSION] = {.name = "to-version",
                         SPEC_SOME_VERSION,
                         .help = "append to this version of TARGET"},
    [COPY_KEY] = {SPEC_KEY, .help = "run again with this key, it does only the rest"},
};

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    struct bulk_transfer copy = {
        .from = call->operands[0],
        .to = call->operands[1],
        .verb = "copied",
        .key = &options[COPY_KEY],
    };
    blockq_request *request = broker_request("BLOCK.COPY", copy.from);
    blockq_request_add_text(request, copy.to);
    broker_add_option(request, "FROM", &options[COPY_FROM]);
    broker_add_option(request, "TO", &options[COPY_TO]);
    broker_add_option(request, "VERSION", &options[COPY_VERSION]);
    broker_add_option(request, "AT", &options[COPY_AT]);
    broker_add_option(request, "TO-VERSION", &options[COPY_TO_VERSION]);
    return bulk_transfer(call, request, &copy);
}

const struct command BLOCK_COPY_COMMAND = {
    .name = "block copy",
    .summary = "append copies of blocks to another name",
    .usage = "SOURCE TARGET",
    .description = "Appends the blocks of SOURCE to TARGET, inside the broker, with new ids and "
                   "without holes. Acked records stay acked. To replace TARGET with a copy, use "
                   "'blockq cp'.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = COPY_OPTION_COUNT,
    .examples = {{"Join a part to a whole", "blockq block copy part-2 whole"},
                 {"Try a fix on some real work", "blockq block copy jobs trial --from 40 --to 50"}},
    .run = run,
};
