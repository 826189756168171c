#include "tools/cli/move/move.h"

#include "common/bounds.h"
#include "common/units.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/shards.h"
#include "tools/cli/move/ferry.h"

enum {
    MOVE_COUNT,
    MOVE_SPLIT,
    MOVE_PARKED,
    MOVE_VERSION,
    MOVE_OPTION_COUNT
};

static const struct option_spec OPTIONS[MOVE_OPTION_COUNT] = {
    [MOVE_COUNT] = {.name = "count",
                    .letter = 'n',
                    .kind = OPTION_NUMBER,
                    .min = 1,
                    .help = "move at most this many blocks"},
    [MOVE_SPLIT] = {.name = "split", .help = "make a block of each record"},
    [MOVE_PARKED] = {.name = "parked", .help = "move only parked blocks"},
    [MOVE_VERSION] = {.name = "version",
                      .kind = OPTION_NUMBER,
                      .max = VERSION_MAX,
                      .help = "only this version of FROM"},
};

static enum exit_code report_moved(const struct invocation *call, const struct move *move,
                                   uint64_t moved)
{
    struct queue_state left;
    enum exit_code code = queue_state(call->client, move->from, move->version, &left);
    if (code != EXIT_OK) {
        return code;
    }
    if (call->json) {
        return json_print(json_pack("{s:s, s:s, s:I, s:o}", "from", move->from, "to", move->to,
                                    "blocks", (json_int_t)moved, "left", queue_left_json(&left)));
    }
    report_line("moved %s from '%s' to '%s'", units_count(moved, "block").text, move->from,
                move->to);
    queue_note_left(move->from, &left);
    return EXIT_OK;
}

static enum exit_code run(const struct invocation *call)
{
    struct move move = {
        .from = call->operands[0],
        .to = call->operands[1],
        .version = &call->options[MOVE_VERSION],
        .blocks_max = move_limit(&call->options[MOVE_COUNT]),
        .split = call->options[MOVE_SPLIT].given,
        .parked_only = call->options[MOVE_PARKED].given,
    };
    blockq_reply *map = NULL;
    enum exit_code code = shards_fetch_map(call, &map);
    bool crosses = strcmp(shards_owner(map, move.from), shards_owner(map, move.to)) != 0;
    blockq_reply_free(map);

    struct queue_state state;
    if (code == EXIT_OK) {
        code = queue_require(call->client, move.from, move.version, &state);
    }
    if (code != EXIT_OK) {
        return code;
    }

    move.until_us = state.time_us;
    uint64_t moved = 0;
    code = crosses ? ferry_blocks(call, &move, &state, &moved)
                   : move_blocks(call->client, &move, &moved);
    return code != EXIT_OK ? code : report_moved(call, &move, moved);
}

const struct command MOVE_COMMAND = {
    .name = "move",
    .summary = "move blocks to another queue (to rename, see mv)",
    .usage = "FROM TO",
    .description =
        "Appends the unfinished records that FROM holds now to TO, where they get fresh "
        "attempts. Leased blocks stay. Each block moves atomically, so a move can be "
        "stopped and run again. FROM and TO may be the same. To rename a queue, use "
        "'blockq mv'.\n\n"
        "To another shard, the records pass through this process, and a block leaves FROM once TO "
        "has confirmed it. A second run within TO's dedup-window stores none twice.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = MOVE_OPTION_COUNT,
    .examples = {{"Hand some of a backlog to other workers",
                  "blockq move jobs overflow --count 100"},
                 {"Let each record be leased on its own", "blockq move jobs jobs --split"}},
    .run = run,
};
