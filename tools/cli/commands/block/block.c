#include "tools/cli/commands/block/block.h"

#include <inttypes.h>

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/option.h"
#include "tools/cli/frame/report.h"

enum exit_code block_operand(const struct invocation *call, const char *what, uint64_t *number)
{
    static const struct option_spec SPEC = {.kind = OPTION_NUMBER};
    struct option_value value = {0};
    struct error error;
    enum status status = option_read(&SPEC, call->operands[1], &value, &error);
    *number = value.number;
    return status == STATUS_OK ? EXIT_OK
                               : report_failure(EXIT_USAGE, "%s: %s", what, error.message);
}

blockq_request *block_request(const struct invocation *call, const char *command, uint64_t number,
                              const struct option_value *version)
{
    blockq_request *request = broker_request(command, call->operands[0]);
    blockq_request_add_number(request, number);
    broker_add_option(request, "VERSION", version);
    return request;
}

enum exit_code block_report_missing(const struct invocation *call, uint64_t id)
{
    return report_failure(EXIT_NOT_FOUND, "'%s' has no block %" PRIu64, call->operands[0], id);
}

enum exit_code block_report_empty(const struct invocation *call)
{
    return report_failure(EXIT_EMPTY, "'%s' has no blocks", call->operands[0]);
}

static const struct command *const MEMBERS[] = {
    &BLOCK_APPEND_COMMAND,
    &BLOCK_WRITE_COMMAND,
    &BLOCK_READ_COMMAND,
    &BLOCK_HEAD_COMMAND,
    &BLOCK_DELETE_HEAD_COMMAND,
    &BLOCK_DELETE_COMMAND,
    &BLOCK_SKIP_COMMAND,
    &BLOCK_INFO_COMMAND,
    &BLOCK_LIST_COMMAND,
    &BLOCK_COPY_COMMAND,
    NULL,
};

const struct command BLOCK_COMMAND = {
    .name = "block",
    .summary = "read and write single blocks",
    .usage = "COMMAND [ARGUMENT...]",
    .description = "Each version of a queue or file is a sequence of blocks of up to 64MiB, with "
                   "rising ids. These commands work on them directly, without leases.",
    .members = MEMBERS,
};
