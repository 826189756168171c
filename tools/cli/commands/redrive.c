#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/move/move.h"
#include "tools/cli/queue/state.h"

enum {
    REDRIVE_COUNT,
    REDRIVE_SPLIT,
    REDRIVE_PARKED,
    REDRIVE_OPTION_COUNT
};

static const struct option_spec OPTIONS[REDRIVE_OPTION_COUNT] = {
    [REDRIVE_COUNT] = {.name = "count",
                       .letter = 'n',
                       .kind = OPTION_NUMBER,
                       .min = 1,
                       .help = "bring back at most this many blocks"},
    [REDRIVE_SPLIT] = {.name = "split", .help = "make a block of each record"},
    [REDRIVE_PARKED] = {.name = "parked",
                        .help = "also retry the blocks that are parked in QUEUE itself"},
};

struct redrive {
    const char *queue;
    const char *dead_letter;
    uint64_t dead_moved;
    uint64_t parked_moved;
};

static enum exit_code move_back(const struct invocation *call, struct redrive *redrive)
{
    /* Dead letters outlive a queue that was deleted, so either name will do. */
    struct queue_state dead;
    enum exit_code code = queue_state(call->client, redrive->dead_letter, NULL, &dead);
    if (code == EXIT_OK && dead.versions == 0) {
        code = queue_require(call->client, redrive->queue, NULL, NULL);
    }

    /* The time bound keeps records that fail again at once from going round for ever. */
    struct move move = {
        .from = redrive->dead_letter,
        .to = redrive->queue,
        .origin = redrive->queue,
        .until_us = dead.time_us,
        .blocks_max = move_limit(&call->options[REDRIVE_COUNT]),
        .split = call->options[REDRIVE_SPLIT].given,
    };
    if (code == EXIT_OK && dead.records > 0) {
        code = move_blocks(call->client, &move, &redrive->dead_moved);
    }

    if (code == EXIT_OK && call->options[REDRIVE_PARKED].given) {
        move.from = redrive->queue;
        move.origin = NULL;
        move.parked_only = true;
        if (call->options[REDRIVE_COUNT].given) {
            move.blocks_max -= smaller(move.blocks_max, redrive->dead_moved);
        }
        code = move_blocks(call->client, &move, &redrive->parked_moved);
    }
    return code;
}

static enum exit_code report_redriven(const struct invocation *call, const struct redrive *redrive)
{
    if (call->json) {
        return json_print(json_pack("{s:s, s:s, s:I, s:I}", "from", redrive->dead_letter, "to",
                                    redrive->queue, "blocks", (json_int_t)redrive->dead_moved,
                                    "parked", (json_int_t)redrive->parked_moved));
    }
    report_line("moved %s from '%s' back to '%s'", units_count(redrive->dead_moved, "block").text,
                redrive->dead_letter, redrive->queue);

    bool wants_parked = call->options[REDRIVE_PARKED].given;
    if (wants_parked) {
        report_line("made %s ready again", units_count(redrive->parked_moved, "parked block").text);
    }

    struct queue_state state;
    enum exit_code code = queue_state(call->client, redrive->queue, NULL, &state);
    if (redrive->dead_moved == 0 && state.delayed > 0) {
        report_note("'%s' has %s; records that wait for a retry are no dead letters yet, and "
                    "'blockq peek' shows how long they wait",
                    redrive->queue, units_count(state.delayed, "delayed block").text);
    }
    if (state.parked > 0) {
        report_note("'%s' still has %s; %s", redrive->queue,
                    units_count(state.parked, "parked block").text,
                    wants_parked ? "'blockq peek' shows why" : "--parked retries such blocks too");
    }
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    struct redrive redrive = {.queue = call->operands[0]};
    blockq_reply *settings = NULL;
    enum exit_code code =
        broker_call(call->client, broker_request("QUEUE.GET", redrive.queue), &settings);
    redrive.dead_letter = reply_text(settings, "dead-letter");

    if (code == EXIT_OK && *redrive.dead_letter == '\0') {
        code = report_failure(EXIT_USAGE,
                              "'%s' is a dead-letter queue; name the queue that its records came "
                              "from, or use 'blockq move'",
                              redrive.queue);
    }
    if (code == EXIT_OK) {
        code = move_back(call, &redrive);
    }
    if (code == EXIT_OK) {
        code = report_redriven(call, &redrive);
    }
    blockq_reply_free(settings);
    return code;
}

const struct command REDRIVE_COMMAND = {
    .name = "redrive",
    .summary = "give a queue's dead letters another try",
    .usage = "QUEUE",
    .description =
        "Moves the records that failed in QUEUE from its dead-letter queue back to its end, with "
        "fresh attempts. Where queues share a dead-letter queue, the others' records stay.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = REDRIVE_OPTION_COUNT,
    .examples = {{"Try a fix on one block first", "blockq redrive jobs --count 1"},
                 {"Retry all that failed", "blockq redrive jobs --parked"}},
    .run = run,
};
