/* The commands that delete blocks. */
#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/commands/block/block.h"
#include "tools/cli/files/bulk.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/confirm.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"

enum {
    HEAD_IF_ID,
    HEAD_VERSION,
    HEAD_YES,
    HEAD_OPTION_COUNT
};

static const struct option_spec HEAD_OPTIONS[HEAD_OPTION_COUNT] = {
    [HEAD_IF_ID] = {.name = "if-id", SPEC_ID, .help = "only if this is the first block"},
    [HEAD_VERSION] = {SPEC_VERSION},
    [HEAD_YES] = {SPEC_YES},
};

enum {
    DELETE_COUNT,
    DELETE_IF_TIME,
    DELETE_VERSION,
    DELETE_PURGE,
    DELETE_YES,
    DELETE_OPTION_COUNT
};

static const struct option_spec DELETE_OPTIONS[DELETE_OPTION_COUNT] = {
    [DELETE_COUNT] = {.name = "count",
                      .letter = 'n',
                      .kind = OPTION_NUMBER,
                      .min = 1,
                      .help = "all blocks within this many ids from ID"},
    [DELETE_IF_TIME] = {.name = "if-time",
                        .kind = OPTION_TIME,
                        .help = "only if it has this time, as 'block info' shows it"},
    [DELETE_VERSION] = {SPEC_VERSION},
    [DELETE_PURGE] = {SPEC_PURGE},
    [DELETE_YES] = {SPEC_YES},
};

static enum exit_code confirm_one(const struct invocation *call, uint64_t id)
{
    return confirm("delete block %" PRIu64 " of '%s'", id, call->operands[0]);
}

/* Makes a call about the first block, whose reply is null, an id, or an array that starts with one.
 */
static enum exit_code call_on_head(const struct invocation *call, blockq_request *request,
                                   uint64_t *id)
{
    broker_add_option(request, "VERSION", &call->options[HEAD_VERSION]);
    blockq_reply *reply = NULL;
    enum exit_code code = broker_call(call->client, request, &reply);
    blockq_type type = blockq_reply_type(reply);
    *id = (uint64_t)blockq_reply_integer(type == BLOCKQ_TYPE_ARRAY ? blockq_reply_element(reply, 0)
                                                                   : reply);
    blockq_reply_free(reply);
    return code == EXIT_OK && type == BLOCKQ_TYPE_NULL ? block_report_empty(call) : code;
}

static enum exit_code run_delete_head(const struct invocation *call)
{
    const char *name = call->operands[0];
    uint64_t id = call->options[HEAD_IF_ID].number;
    enum exit_code code = EXIT_OK;
    if (!call->options[HEAD_IF_ID].given) {
        code = call_on_head(call, broker_request("BLOCK.HEAD", name), &id);
    }
    if (code == EXIT_OK && !call->options[HEAD_YES].given) {
        code = confirm_one(call, id);
    }
    if (code != EXIT_OK) {
        return code;
    }

    /* With the id, neither a resend nor a race with another reader deletes a second block. */
    blockq_request *request = broker_request("BLOCK.DELETEHEAD", name);
    blockq_request_add_option(request, "IF-ID", id);
    code = call_on_head(call, request, &id);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, result_named(call, "block", result_id(id)),
                        "deleted block %" PRIu64 " of '%s'", id, name);
}

static enum exit_code confirm_deletion(const struct invocation *call, uint64_t id)
{
    const struct option_value *count = &call->options[DELETE_COUNT];
    if (!count->given) {
        return confirm_one(call, id);
    }
    return confirm("delete blocks %" PRIu64 " to %" PRIu64 " of '%s'", id, id + count->number - 1,
                   call->operands[0]);
}

static enum exit_code run_delete(const struct invocation *call)
{
    const struct option_value *options = call->options;
    bool is_range = options[DELETE_COUNT].given;
    if (is_range && options[DELETE_IF_TIME].given) {
        return report_failure(EXIT_USAGE, "--if-time is about one block, so it takes no --count");
    }
    uint64_t id = 0;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code == EXIT_OK && !options[DELETE_YES].given) {
        code = confirm_deletion(call, id);
    }
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = block_request(call, "BLOCK.DELETE", id, &options[DELETE_VERSION]);
    broker_add_option(request, "COUNT", &options[DELETE_COUNT]);
    broker_add_option(request, "IF-TIME", &options[DELETE_IF_TIME]);
    broker_add_flag(request, "PURGE", &options[DELETE_PURGE]);
    uint64_t blocks = 0;
    code = is_range ? bulk_call(call, request, &blocks) : result_number(call, request, &blocks);
    if (code != EXIT_OK) {
        return code;
    }
    if (blocks == 0 && !is_range && !options[DELETE_PURGE].given) {
        return block_report_missing(call, id);
    }
    return result_print(call, result_named(call, "blocks", json_integer((json_int_t)blocks)),
                        "deleted %s of '%s'%s", units_count(blocks, "block").text,
                        call->operands[0],
                        options[DELETE_PURGE].given ? ", and purged the history of those ids" : "");
}

const struct command BLOCK_DELETE_HEAD_COMMAND = {
    .name = "block delete-head",
    .summary = "delete the first block",
    .usage = "NAME",
    .description = "Reads the first block's id, and deletes that block only if it is still the "
                   "first. If there is no block, the exit code is 12. It asks first, and needs "
                   "--yes where there is no terminal.",
    .operands_min = 1,
    .operands_max = 1,
    .options = HEAD_OPTIONS,
    .option_count = HEAD_OPTION_COUNT,
    .examples = {{"Finish the block that 'block head' gave",
                  "blockq block delete-head log --if-id \"$id\" --yes"}},
    .run = run_delete_head,
};

const struct command BLOCK_DELETE_COMMAND = {
    .name = "block delete",
    .summary = "delete a block, or a range of them",
    .usage = "NAME ID",
    .description = "Deletes blocks, leased or not. They are gone for good, unless their zone sets "
                   "keep-blocks. It asks first, and needs --yes where there is no terminal.",
    .operands_min = 2,
    .operands_max = 2,
    .options = DELETE_OPTIONS,
    .option_count = DELETE_OPTION_COUNT,
    .examples = {{"Drop one bad block", "blockq block delete jobs 41"},
                 {"Trim all below id 1000", "blockq block delete log 0 --count 1000 --yes"}},
    .run = run_delete,
};
