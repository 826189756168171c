/* Takes blocks by hand, and finishes them: lease, ack, nack, release and extend. */

#include <inttypes.h>
#include <stdlib.h>

#include "common/text.h"
#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/terminal/report.h"

/* QUEUE and TOKEN, which come before any indexes. */
#define DELIVERY_OPERANDS 2

/* The INDEX operands in the library's form: without any, NULL and BLOCKQ_ALL_RECORDS. */
struct indexes {
    size_t *items;
    size_t count;
};

/* Free the items even if this fails. */
static enum exit_code read_indexes(const struct invocation *call, struct indexes *indexes)
{
    *indexes = (struct indexes){.count = BLOCKQ_ALL_RECORDS};
    if (call->operand_count == DELIVERY_OPERANDS) {
        return EXIT_OK;
    }
    indexes->count = call->operand_count - DELIVERY_OPERANDS;
    indexes->items = calloc(indexes->count, sizeof *indexes->items);
    if (indexes->items == NULL) {
        return report_no_memory();
    }
    for (size_t i = 0; i < indexes->count; i++) {
        const char *operand = call->operands[DELIVERY_OPERANDS + i];
        uint64_t index = 0;
        if (!text_to_number(slice_of(operand), &index)) {
            return report_failure(EXIT_USAGE,
                                  "'%s' is not a record's index; give the numbers that "
                                  "'blockq lease' showed, with spaces between",
                                  operand);
        }
        indexes->items[i] = (size_t)index;
    }
    return EXIT_OK;
}

/* Reports a call's failure, or else prints the sentence, or as JSON, the queue and the token. */
static enum exit_code report_outcome(const struct invocation *call, blockq_status status,
                                     const char *sentence)
{
    json_t *result =
        json_pack("{s:s, s:s}", "queue", call->operands[0], "token", call->operands[1]);
    return broker_result(call, status, result, "%s", sentence);
}

/* ---- lease ----------------------------------------------------------------------------------- */

static const struct option_spec LEASE_OPTIONS[] = {
    {SPEC_TTL, .help = "the lease's length (default: the queue's lease-ttl)"},
    {.name = "wait",
     .kind = OPTION_DURATION,
     .help = "wait this long for a block",
     .forward = BLOCKQ_OPTION_WAIT_MS},
    {SPEC_COUNT, .fallback = "1", .max = REPLY_COUNT_MAX, .help = "lease up to this many blocks"},
    {SPEC_QUEUE_VERSION},
};

static enum exit_code print_lease(const blockq_reply *lease)
{
    report_line("token %s", field_text(lease, "token"));
    report_line("block %" PRIu64 " of version %" PRIu64 ", delivery %" PRIu64 ", leased for %s",
                field_number(lease, "block"), field_number(lease, "version"),
                field_number(lease, "deliveries"), units_duration(field_number(lease, "ttl")).text);
    return records_print(blockq_reply_find(lease, "records"), true);
}

static enum exit_code report_nothing(blockq_client *client, const char *queue)
{
    blockq_reply *settings = NULL;
    blockq_queue_get(client, queue, &settings);
    bool paused = field_number(settings, "paused") != 0;
    blockq_reply_free(settings);
    return report_failure(EXIT_EMPTY, "nothing to lease in '%s'%s", queue,
                          paused ? ", which is paused" : "");
}

static enum exit_code print_leases(const struct invocation *call, const blockq_reply *leases)
{
    const char *queue = call->operands[0];
    enum exit_code code =
        blockq_reply_count(leases) == 0 ? report_nothing(call->client, queue) : EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(leases); i++) {
        const blockq_reply *lease = blockq_reply_element(leases, i);
        code = call->json ? json_print(json_queue_reply(queue, lease)) : print_lease(lease);
    }
    return code;
}

static enum exit_code run_lease(const struct invocation *call)
{
    return broker_show_named(call, blockq_queue_lease_with, print_leases);
}

const struct command LEASE_COMMAND = {
    .name = "lease",
    .summary = "take a block by hand",
    .usage = "QUEUE",
    .description = "Leases the first ready block, and shows its token and its records. Finish it "
                   "with ack, nack or release; otherwise it returns when the lease runs out. If "
                   "there is nothing to lease, the exit code is 12.",
    WITH_OPTIONS(LEASE_OPTIONS),
    .examples = {{"Take a block for five minutes", "blockq lease jobs --ttl 5m"},
                 {"In a script, wait for one", "blockq lease jobs --wait 30s --json > lease.json"}},
    .run = run_lease,
};

/* ---- ack ------------------------------------------------------------------------------------- */

static enum exit_code run_ack(const struct invocation *call)
{
    const char *queue = call->operands[0];
    const char *token = call->operands[1];
    struct indexes indexes;
    size_t unfinished = 0;
    enum exit_code code = read_indexes(call, &indexes);
    if (code == EXIT_OK) {
        code =
            broker_check(call->client, blockq_queue_ack(call->client, queue, token, indexes.items,
                                                        indexes.count, &unfinished));
    }
    free(indexes.items);
    if (code != EXIT_OK) {
        return code;
    }

    json_t *result = json_pack("{s:s, s:s, s:I}", "queue", queue, "token", token, "unfinished",
                               (json_int_t)unfinished);
    if (unfinished == 0) {
        return result_print(call, result, "acked; the lease is finished");
    }
    return result_print(call, result, "acked; the lease goes on with %s",
                        units_count(unfinished, "record").text);
}

const struct command ACK_COMMAND = {
    .name = "ack",
    .summary = "finish leased records",
    .usage = "QUEUE TOKEN [INDEX...]",
    .description = "Finishes the records with these indexes, or all of the lease. A block with no "
                   "record left is deleted.",
    .examples = {{"Finish a whole block", "blockq ack jobs \"$token\""},
                 {"Finish its first and third record", "blockq ack jobs \"$token\" 0 2"}},
    .run = run_ack,
};

/* ---- nack ------------------------------------------------------------------------------------ */

static const struct option_spec NACK_OPTIONS[] = {
    {.name = "reason",
     .kind = OPTION_TEXT,
     .help = "why it failed, for 'blockq peek' to show",
     .forward = BLOCKQ_OPTION_REASON},
    {.name = "delay",
     .kind = OPTION_DURATION,
     .help = "try again after this long, in place of the queue's back-off",
     .forward = BLOCKQ_OPTION_DELAY_MS},
    {.name = "dead",
     .help = "send the records to the dead-letter queue now",
     .forward = BLOCKQ_OPTION_DEAD},
};

static enum exit_code run_nack(const struct invocation *call)
{
    bool dead = option_given(call, "dead");
    if (dead && option_given(call, "delay")) {
        return report_failure(EXIT_USAGE, "--dead does not try again, so it takes no --delay");
    }
    if (!dead && call->operand_count > DELIVERY_OPERANDS) {
        return report_failure(EXIT_USAGE, "indexes need --dead; to retry some records, ack the "
                                          "others and then nack the lease");
    }

    struct indexes indexes;
    enum exit_code code = read_indexes(call, &indexes);
    if (code == EXIT_OK) {
        blockq_status status =
            blockq_queue_nack_with(call->client, call->operands[0], call->operands[1],
                                   indexes.items, indexes.count, call->forwarded);
        code = report_outcome(call, status, dead ? "nacked as dead" : "nacked");
    }
    free(indexes.items);
    return code;
}

const struct command NACK_COMMAND = {
    .name = "nack",
    .summary = "report leased records as failed",
    .usage = "QUEUE TOKEN [INDEX...]",
    .description = "Ends a lease as a failure. Its unfinished records return after the back-off, "
                   "or go to the dead-letter queue if this was their last delivery. With --dead "
                   "and indexes, only those records go there, and the lease goes on.",
    WITH_OPTIONS(NACK_OPTIONS),
    .examples = {{"Try again in five minutes",
                  "blockq nack jobs \"$token\" --delay 5m --reason 'site is down'"},
                 {"Give up on record 3", "blockq nack jobs \"$token\" --dead 3"}},
    .run = run_nack,
};

/* ---- release --------------------------------------------------------------------------------- */

static enum exit_code run_release(const struct invocation *call)
{
    blockq_status status = blockq_queue_release(call->client, call->operands[0], call->operands[1]);
    return report_outcome(call, status, "released");
}

const struct command RELEASE_COMMAND = {
    .name = "release",
    .summary = "give a leased block back untried",
    .usage = "QUEUE TOKEN",
    .description =
        "Ends a lease. The block is ready again at once, and the delivery is not counted.",
    .examples = {{"Leave a block to another worker", "blockq release jobs \"$token\""}},
    .run = run_release,
};

/* ---- extend ---------------------------------------------------------------------------------- */

static const struct option_spec EXTEND_OPTIONS[] = {
    {SPEC_TTL, .help = "the lease ends this long from now (default: the length it had)"},
};

static enum exit_code run_extend(const struct invocation *call)
{
    blockq_status status = blockq_queue_extend(call->client, call->operands[0], call->operands[1],
                                               option_number(call, "ttl"));
    return report_outcome(call, status, "extended");
}

const struct command EXTEND_COMMAND = {
    .name = "extend",
    .summary = "keep a lease for longer",
    .usage = "QUEUE TOKEN",
    .description = "Starts a lease's time afresh, so that its block does not go to another worker.",
    WITH_OPTIONS(EXTEND_OPTIONS),
    .examples = {{"Take ten more minutes", "blockq extend jobs \"$token\" --ttl 10m"}},
    .run = run_extend,
};
