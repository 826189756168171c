#include "tools/cli/files/bulk.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/queue/state.h"

enum {
    REPLAY_SINCE,
    REPLAY_UNTIL,
    REPLAY_COUNT,
    REPLAY_VERSION,
    REPLAY_KEY,
    REPLAY_OPTION_COUNT
};

static const struct option_spec OPTIONS[REPLAY_OPTION_COUNT] = {
    [REPLAY_SINCE] = {.name = "since",
                      .kind = OPTION_TIME,
                      .help = "acked from this time on (default: all that is kept)"},
    [REPLAY_UNTIL] = {.name = "until",
                      .kind = OPTION_TIME,
                      .help = "acked up to this time (default: now)"},
    [REPLAY_COUNT] = {.name = "count",
                      .letter = 'n',
                      .kind = OPTION_NUMBER,
                      .min = 1,
                      .help = "replay at most this many blocks"},
    [REPLAY_VERSION] = {.name = "version", SPEC_SOME_VERSION, .help = "only this version of QUEUE"},
    [REPLAY_KEY] = {SPEC_KEY, .help = "run again with this key, it does only the rest"},
};

static bool is_queue(const struct invocation *call, const char *name)
{
    struct queue_state state;
    return queue_state(call->client, name, NULL, &state) == EXIT_OK && state.versions > 0;
}

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    if (options[REPLAY_UNTIL].given &&
        options[REPLAY_SINCE].number > options[REPLAY_UNTIL].number) {
        return report_failure(EXIT_USAGE, "--since is later than --until");
    }

    struct bulk_transfer replay = {
        .from = call->operands[0],
        .to = call->operands[call->operand_count - 1],
        .verb = "replayed",
        .key = &options[REPLAY_KEY],
    };
    blockq_request *request = broker_request("QUEUE.REPLAY", replay.from);
    blockq_request_add_text(request, replay.to);
    broker_add_option(request, "SINCE", &options[REPLAY_SINCE]);
    broker_add_option(request, "UNTIL", &options[REPLAY_UNTIL]);
    broker_add_option(request, "COUNT", &options[REPLAY_COUNT]);
    broker_add_option(request, "VERSION", &options[REPLAY_VERSION]);

    enum exit_code code = bulk_transfer(call, request, &replay);
    bool found_none = code == EXIT_OK ? replay.blocks == 0
                                      : code == EXIT_NOT_FOUND && is_queue(call, replay.from);
    if (found_none && !call->json) {
        report_note("acked blocks are kept only for their zone's keep-blocks, by default not at "
                    "all; to keep the next ones: blockq zone set %s keep-blocks=1d",
                    replay.from);
    }
    return code;
}

const struct command REPLAY_COMMAND = {
    .name = "replay",
    .summary = "put acked blocks back on a queue",
    .usage = "QUEUE [TO]",
    .description = "Appends the blocks that were acked in QUEUE in a span of time to TO, or to "
                   "QUEUE itself, whole and in their first order. Acked blocks are kept only where "
                   "a zone had keep-blocks set at the time.",
    .operands_min = 1,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = REPLAY_OPTION_COUNT,
    .examples = {{"Beforehand, have a week kept", "blockq zone set jobs keep-blocks=7d"},
                 {"Do the last two hours again", "blockq replay jobs --since 2h"},
                 {"Hand one day's work to another queue",
                  "blockq replay jobs audit --since 2026-03-02 --until 2026-03-03"}},
    .run = run,
};
