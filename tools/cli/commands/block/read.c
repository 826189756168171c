/* The commands that give a block's bytes. */
#include <inttypes.h>
#include <unistd.h>

#include "common/text.h"
#include "tools/cli/commands/block/block.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/queue/records.h"

/* `head` takes those before READ_OFFSET. */
enum {
    READ_VERSION,
    READ_AT,
    READ_OFFSET,
    READ_LENGTH,
    READ_RECORDS,
    READ_OPTION_COUNT
};

static const struct option_spec OPTIONS[READ_OPTION_COUNT] = {
    [READ_VERSION] = {SPEC_VERSION},
    [READ_AT] = {SPEC_AT},
    [READ_OFFSET] = {.name = "offset",
                     .kind = OPTION_SIZE,
                     .max = BLOCK_BYTES_MAX,
                     .help = "start at this byte"},
    [READ_LENGTH] = {.name = "length",
                     .kind = OPTION_SIZE,
                     .max = BLOCK_BYTES_MAX,
                     .help = "read at most this much"},
    [READ_RECORDS] = {.name = "records", .help = "show each record on a line, with its index"},
};

static enum exit_code print_on_terminal(struct slice bytes)
{
    struct buffer line = {0};
    while (bytes.size > 0 && !line.failed) {
        const char *end = memchr(bytes.data, '\n', bytes.size);
        size_t length = end != NULL ? (size_t)(end - bytes.data) : bytes.size;
        buffer_truncate(&line, 0);
        text_escape(&line, slice_at(bytes.data, length));
        buffer_append(&line, "\n", 1);
        if (!line.failed) {
            fwrite(line.data, 1, line.size, stdout);
        }
        bytes = slice_after(bytes, smaller(length + 1, bytes.size));
    }
    enum exit_code code = line.failed ? report_no_memory() : EXIT_OK;
    buffer_free(&line);
    return code;
}

/* The content is bytes, or an array of records. */
static enum exit_code print_content(const struct invocation *call, uint64_t id,
                                    const blockq_reply *content)
{
    bool as_records = blockq_reply_type(content) == BLOCKQ_TYPE_ARRAY;
    if (call->json) {
        return json_print(json_pack("{s:s, s:o, s:o}", "name", call->operands[0], "block",
                                    result_id(id), as_records ? "records" : "data",
                                    json_reply(content)));
    }
    if (as_records) {
        return records_print(content, true);
    }

    struct slice bytes = reply_bytes(content);
    if (isatty(STDOUT_FILENO)) {
        return print_on_terminal(bytes);
    }
    fwrite(bytes.data, 1, bytes.size, stdout);
    return EXIT_OK;
}

static blockq_request *read_request(const struct invocation *call, uint64_t id)
{
    const struct option_value *options = call->options;
    blockq_request *request = block_request(call, "BLOCK.READ", id, &options[READ_VERSION]);
    broker_add_option(request, "AT", &options[READ_AT]);
    broker_add_flag(request, "RECORDS", &options[READ_RECORDS]);
    if (options[READ_OFFSET].given || options[READ_LENGTH].given) {
        const struct option_value *length = &options[READ_LENGTH];
        blockq_request_add_option(request, "RANGE", options[READ_OFFSET].number);
        blockq_request_add_number(request, length->given ? length->number : BLOCK_BYTES_MAX);
    }
    return request;
}

static enum exit_code run_read(const struct invocation *call)
{
    const struct option_value *options = call->options;
    if (options[READ_RECORDS].given && (options[READ_OFFSET].given || options[READ_LENGTH].given)) {
        return report_failure(EXIT_USAGE, "--records cannot go with --offset or --length");
    }

    uint64_t id = 0;
    blockq_reply *content = NULL;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code == EXIT_OK) {
        code = broker_call(call->client, read_request(call, id), &content);
    }
    if (code == EXIT_OK && blockq_reply_type(content) == BLOCKQ_TYPE_NULL) {
        code = block_report_missing(call, id);
    } else if (code == EXIT_OK) {
        code = print_content(call, id, content);
    }
    blockq_reply_free(content);
    return code;
}

static enum exit_code print_head(const struct invocation *call, const blockq_reply *head)
{
    if (blockq_reply_type(head) == BLOCKQ_TYPE_NULL) {
        return block_report_empty(call);
    }
    uint64_t id = (uint64_t)blockq_reply_integer(blockq_reply_element(head, 0));
    if (!call->json) {
        report_note("block %" PRIu64, id);
    }
    return print_content(call, id, blockq_reply_element(head, 1));
}

static enum exit_code run_head(const struct invocation *call)
{
    blockq_request *request = broker_request("BLOCK.HEAD", call->operands[0]);
    broker_add_option(request, "VERSION", &call->options[READ_VERSION]);
    broker_add_option(request, "AT", &call->options[READ_AT]);
    return result_show(call, request, print_head);
}

const struct command BLOCK_READ_COMMAND = {
    .name = "block read",
    .summary = "print a block",
    .usage = "NAME ID",
    .description = "Prints a block's bytes as they were written, acked records included. On a "
                   "terminal, control characters are shown as escapes.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = READ_OPTION_COUNT,
    .examples = {{"Save a block", "blockq block read result 7 > part-7.bin"},
                 {"Look at its start", "blockq block read result 7 --length 1KiB"},
                 {"See the records of a pushed block", "blockq block read jobs 0 --records"}},
    .takes_stale = true,
    .run = run_read,
};

const struct command BLOCK_HEAD_COMMAND = {
    .name = "block head",
    .summary = "print the first block",
    .usage = "NAME",
    .description = "Prints the first block's bytes, and its id on standard error. If there is no "
                   "block, the exit code is 12.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = READ_OFFSET,
    .examples = {{"Get the id and the bytes in a script", "blockq block head log --json"}},
    .takes_stale = true,
    .run = run_head,
};
