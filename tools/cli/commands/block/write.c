/* The commands that add blocks, or use up ids. */
#include <inttypes.h>

#include "tools/cli/commands/block/block.h"
#include "tools/cli/files/key.h"
#include "tools/cli/files/options.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/io/input.h"

static const char *const CODECS[] = {"zstd", "none", NULL};

#define SPEC_COMPRESS                                                                              \
    .name = "compress", .kind = OPTION_CHOICE, .choices = CODECS,                                  \
    .help = "in place of the zone's compression"

enum {
    APPEND_VERSION,
    APPEND_COMPRESS,
    APPEND_KEY,
    APPEND_OPTION_COUNT
};

static const struct option_spec APPEND_OPTIONS[APPEND_OPTION_COUNT] = {
    [APPEND_VERSION] = {SPEC_VERSION},
    [APPEND_COMPRESS] = {SPEC_COMPRESS},
    [APPEND_KEY] = {SPEC_KEY, .help = "run again with this key, it stores nothing twice"},
};

enum {
    WRITE_REPLACE,
    WRITE_IF_TIME,
    WRITE_VERSION,
    WRITE_COMPRESS,
    WRITE_OPTION_COUNT
};

static const struct option_spec WRITE_OPTIONS[WRITE_OPTION_COUNT] = {
    [WRITE_REPLACE] = {.name = "replace", .help = "replace the block, if there is one"},
    [WRITE_IF_TIME] = {.name = "if-time",
                       .kind = OPTION_TIME,
                       .help = "replace it only if it has this time, as 'block info' shows it"},
    [WRITE_VERSION] = {SPEC_VERSION},
    [WRITE_COMPRESS] = {SPEC_COMPRESS},
};

enum {
    SKIP_IF_NEXT,
    SKIP_VERSION,
    SKIP_OPTION_COUNT
};

static const struct option_spec SKIP_OPTIONS[SKIP_OPTION_COUNT] = {
    [SKIP_IF_NEXT] = {.name = "if-next", SPEC_ID, .help = "only if this is the next id"},
    [SKIP_VERSION] = {SPEC_VERSION},
};

static enum exit_code read_whole(const char *path, struct buffer *data)
{
    struct input input;
    enum exit_code code = input_open(&input, path != NULL ? path : STANDARD_INPUT);
    while (code == EXIT_OK && !input.ended) {
        code = input_read(&input);
        if (code == EXIT_OK && data->size + input.chunk.size > BLOCK_BYTES_MAX) {
            code = report_failure(EXIT_USAGE,
                                  "%s is larger than a block's 64MiB; 'blockq put' takes any size",
                                  input.name);
        } else if (code == EXIT_OK) {
            buffer_append(data, input.chunk.data, input.chunk.size);
            code = data->failed ? report_no_memory() : EXIT_OK;
        }
    }
    input_close(&input);
    return code;
}

/* Ends the request with the content of the file, or of standard input, and makes the call. */
static enum exit_code call_with_data(const struct invocation *call, blockq_request *request,
                                     const char *path, uint64_t *answer)
{
    struct buffer data = {0};
    enum exit_code code = read_whole(path, &data);
    blockq_request_add_text(request, "DATA");
    blockq_request_add_bytes(request, data.data, data.size);
    buffer_free(&data);
    if (code != EXIT_OK) {
        blockq_request_free(request);
        return code;
    }
    return result_number(call, request, answer);
}

static enum exit_code run_append(const struct invocation *call)
{
    blockq_request *request = broker_request("BLOCK.APPEND", call->operands[0]);
    broker_add_option(request, "VERSION", &call->options[APPEND_VERSION]);
    broker_add_text(request, "COMPRESS", call->options[APPEND_COMPRESS].text);

    struct key key;
    enum exit_code code =
        key_add(call->client, request, call->operands[0], &call->options[APPEND_KEY], &key);
    if (code != EXIT_OK) {
        blockq_request_free(request);
        return code;
    }
    uint64_t id = 0;
    code = call_with_data(call, request, call->operands[1], &id);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, result_named(call, "block", result_id(id)),
                        "appended block %" PRIu64 " to '%s'", id, call->operands[0]);
}

static enum exit_code run_write(const struct invocation *call)
{
    const struct option_value *options = call->options;
    uint64_t id = 0;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request = block_request(call, "BLOCK.WRITE", id, &options[WRITE_VERSION]);
    broker_add_text(request, "COMPRESS", options[WRITE_COMPRESS].text);
    broker_add_option(request, "IF-TIME", &options[WRITE_IF_TIME]);
    bool must_be_new = !options[WRITE_REPLACE].given && !options[WRITE_IF_TIME].given;
    if (must_be_new) {
        blockq_request_add_option(request, "IF-TIME", 0);
    }

    uint64_t replaced = 0;
    code = call_with_data(call, request, call->operands[2], &replaced);
    if (code == EXIT_CONFLICT && must_be_new) {
        report_note("block %" PRIu64 " exists; --replace writes over it", id);
    }
    if (code != EXIT_OK) {
        return code;
    }
    json_t *result = json_pack("{s:s, s:o, s:I}", "name", call->operands[0], "block", result_id(id),
                               "replaced", (json_int_t)replaced);
    return result_print(call, result, "%s block %" PRIu64 " of '%s'",
                        replaced != 0 ? "replaced" : "wrote", id, call->operands[0]);
}

static enum exit_code run_skip(const struct invocation *call)
{
    uint64_t count = 0;
    enum exit_code code = block_operand(call, "COUNT", &count);
    if (code != EXIT_OK) {
        return code;
    }

    blockq_request *request =
        block_request(call, "BLOCK.SKIP", count, &call->options[SKIP_VERSION]);
    broker_add_option(request, "IF-NEXT", &call->options[SKIP_IF_NEXT]);
    uint64_t next = 0;
    code = result_number(call, request, &next);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, result_named(call, "next", result_id(next)),
                        "the next id of '%s' is %" PRIu64, call->operands[0], next);
}

const struct command BLOCK_APPEND_COMMAND = {
    .name = "block append",
    .summary = "add a block at the end",
    .usage = "NAME [FILE]",
    .description = "Appends FILE, or standard input, as one block of one record, and shows its id. "
                   "It creates NAME if need be.",
    .operands_min = 1,
    .operands_max = 2,
    .options = APPEND_OPTIONS,
    .option_count = APPEND_OPTION_COUNT,
    .examples = {{"Add a line to a log", "date | blockq block append log"}},
    .run = run_append,
};

const struct command BLOCK_WRITE_COMMAND = {
    .name = "block write",
    .summary = "write a block at any id",
    .usage = "NAME ID [FILE]",
    .description = "Stores FILE, or standard input, as the block ID. It may leave a hole, or fill "
                   "one. It replaces a block only with --replace or --if-time, and says if it did.",
    .operands_min = 2,
    .operands_max = 3,
    .options = WRITE_OPTIONS,
    .option_count = WRITE_OPTION_COUNT,
    .examples = {{"Store one of many parts", "blockq block write result 7 part-7.bin"},
                 {"Correct it", "blockq block write result 7 part-7.bin --replace"}},
    .run = run_write,
};

const struct command BLOCK_SKIP_COMMAND = {
    .name = "block skip",
    .summary = "use up ids without writing blocks",
    .usage = "NAME COUNT",
    .description = "Uses up COUNT ids, so that appends come after them, and shows the next id. "
                   "'blockq block write' can fill them later.",
    .operands_min = 2,
    .operands_max = 2,
    .options = SKIP_OPTIONS,
    .option_count = SKIP_OPTION_COUNT,
    .examples = {{"Reserve the first 16 ids, once", "blockq block skip result 16 --if-next 0"}},
    .run = run_skip,
};
