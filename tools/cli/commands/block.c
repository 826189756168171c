/* `blockq block`, which reads and writes single blocks without leases. */

#include <inttypes.h>
#include <unistd.h>

#include "common/buffer.h"
#include "common/units.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/io/confirm.h"
#include "tools/cli/io/input.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/transfer/bulk.h"

static const struct option_spec SNAPSHOT_OPTIONS[] = {{SPEC_VERSION}, {SPEC_AT}};

/* Reads the number after NAME, which a failure's report calls `what`, such as "ID". */
static enum exit_code block_operand(const struct invocation *call, const char *what,
                                    uint64_t *number)
{
    static const struct option_spec SPEC = {.kind = OPTION_NUMBER};
    struct option_value value = {0};
    struct error error;
    enum status status = option_read(&SPEC, call->operands[1], &value, &error);
    *number = value.number;
    return status == STATUS_OK ? EXIT_OK
                               : report_failure(EXIT_USAGE, "%s: %s", what, error.message);
}

static enum exit_code block_report_missing(const struct invocation *call, uint64_t id)
{
    return report_failure(EXIT_NOT_FOUND, "'%s' has no block %" PRIu64, call->operands[0], id);
}

static enum exit_code block_report_empty(const struct invocation *call)
{
    return report_failure(EXIT_EMPTY, "'%s' has no blocks", call->operands[0]);
}

/* ---- append, write and skip ------------------------------------------------------------------ */

static const char *const CODECS[] = {"zstd", "none", NULL};

#define SPEC_COMPRESS                                                                              \
    .name = "compress", .kind = OPTION_CHOICE, .choices = CODECS,                                  \
    .help = "in place of the zone's compression", .forward = BLOCKQ_OPTION_COMPRESS

static const struct option_spec APPEND_OPTIONS[] = {
    {SPEC_VERSION},
    {SPEC_COMPRESS},
    {SPEC_KEY, .help = "run again with this key, it stores nothing twice"},
};

static const struct option_spec WRITE_OPTIONS[] = {
    {.name = "replace", .help = "replace the block, if there is one"},
    {.name = "if-time",
     .kind = OPTION_TIME,
     .help = "replace it only if it has this time, as 'block info' shows it",
     .forward = BLOCKQ_OPTION_IF_TIME_US},
    {SPEC_VERSION},
    {SPEC_COMPRESS},
};

static const struct option_spec SKIP_OPTIONS[] = {
    {.name = "if-next",
     SPEC_ID,
     .help = "only if this is the next id",
     .forward = BLOCKQ_OPTION_IF_NEXT},
    {SPEC_VERSION},
};

/* Reads the file, or standard input for NULL. Free the data even if this fails. */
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

static enum exit_code run_append(const struct invocation *call)
{
    const char *name = call->operands[0];
    struct key key;
    struct buffer data = {0};
    enum exit_code code = key_add(call, name, &key);
    if (code == EXIT_OK) {
        code = read_whole(call->operands[1], &data);
    }
    if (code == EXIT_OK) {
        uint64_t id = 0;
        blockq_status status = blockq_block_append_with(call->client, name, data.data, data.size,
                                                        call->forwarded, &id);
        code = broker_result(call, status, result_named(call, "block", result_id(id)),
                             "appended block %" PRIu64 " to '%s'", id, name);
    }
    buffer_free(&data);
    return code;
}

static enum exit_code run_write(const struct invocation *call)
{
    const char *name = call->operands[0];
    bool must_be_new = !option_given(call, "replace") && !option_given(call, "if-time");
    if (must_be_new) {
        blockq_options_set_number(call->forwarded, BLOCKQ_OPTION_IF_TIME_US, 0);
    }

    uint64_t id = 0;
    struct buffer data = {0};
    enum exit_code code = block_operand(call, "ID", &id);
    if (code == EXIT_OK) {
        code = read_whole(call->operands[2], &data);
    }
    if (code == EXIT_OK) {
        uint64_t replaced = 0;
        blockq_status status = blockq_block_write(call->client, name, id, data.data, data.size,
                                                  call->forwarded, &replaced);
        json_t *result = json_pack("{s:s, s:o, s:I}", "name", name, "block", result_id(id),
                                   "replaced", (json_int_t)replaced);
        code = broker_result(call, status, result, "%s block %" PRIu64 " of '%s'",
                             replaced != 0 ? "replaced" : "wrote", id, name);
    }
    buffer_free(&data);
    if (code == EXIT_CONFLICT && must_be_new) {
        report_note("block %" PRIu64 " exists; --replace writes over it", id);
    }
    return code;
}

static enum exit_code run_skip(const struct invocation *call)
{
    uint64_t count = 0;
    enum exit_code code = block_operand(call, "COUNT", &count);
    if (code != EXIT_OK) {
        return code;
    }

    uint64_t next = 0;
    blockq_status status =
        blockq_block_skip(call->client, call->operands[0], count, call->forwarded, &next);
    return broker_result(call, status, result_named(call, "next", result_id(next)),
                         "the next id of '%s' is %" PRIu64, call->operands[0], next);
}

static const struct command APPEND = {
    .name = "block append",
    .summary = "add a block at the end",
    .usage = "NAME [FILE]",
    .description = "Appends FILE, or standard input, as one block of one record, and shows its id. "
                   "It creates NAME if need be.",
    WITH_OPTIONS(APPEND_OPTIONS),
    .examples = {{"Add a line to a log", "date | blockq block append log"}},
    .run = run_append,
};

static const struct command WRITE = {
    .name = "block write",
    .summary = "write a block at any id",
    .usage = "NAME ID [FILE]",
    .description = "Stores FILE, or standard input, as the block ID. It may leave a hole, or fill "
                   "one. It replaces a block only with --replace or --if-time, and says if it did.",
    WITH_OPTIONS(WRITE_OPTIONS),
    .examples = {{"Store one of many parts", "blockq block write result 7 part-7.bin"},
                 {"Correct it", "blockq block write result 7 part-7.bin --replace"}},
    .run = run_write,
};

static const struct command SKIP = {
    .name = "block skip",
    .summary = "use up ids without writing blocks",
    .usage = "NAME COUNT",
    .description = "Uses up COUNT ids, so that appends come after them, and shows the next id. "
                   "'blockq block write' can fill them later.",
    WITH_OPTIONS(SKIP_OPTIONS),
    .examples = {{"Reserve the first 16 ids, once", "blockq block skip result 16 --if-next 0"}},
    .run = run_skip,
};

/* ---- read and head --------------------------------------------------------------------------- */

static const struct option_spec READ_OPTIONS[] = {
    {SPEC_VERSION},
    {SPEC_AT},
    {.name = "offset",
     .kind = OPTION_SIZE,
     .max = BLOCK_BYTES_MAX,
     .help = "start at this byte",
     .forward = BLOCKQ_OPTION_OFFSET},
    {.name = "length",
     .kind = OPTION_SIZE,
     .max = BLOCK_BYTES_MAX,
     .help = "read at most this much",
     .forward = BLOCKQ_OPTION_LENGTH},
    {.name = "records",
     .help = "show each record on a line, with its index",
     .forward = BLOCKQ_OPTION_AS_RECORDS},
};

static enum exit_code print_on_terminal(struct slice bytes)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && bytes.size > 0) {
        const char *end = memchr(bytes.data, '\n', bytes.size);
        size_t length = end != NULL ? (size_t)(end - bytes.data) : bytes.size;
        code = report_bytes("", slice_at(bytes.data, length));
        bytes = slice_after(bytes, smaller(length + 1, bytes.size));
    }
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
        return records_print(content, NULL, true);
    }

    struct slice bytes = reply_bytes(content);
    if (isatty(STDOUT_FILENO)) {
        return print_on_terminal(bytes);
    }
    fwrite(bytes.data, 1, bytes.size, stdout);
    return EXIT_OK;
}

static enum exit_code run_read(const struct invocation *call)
{
    if (option_given(call, "records") &&
        (option_given(call, "offset") || option_given(call, "length"))) {
        return report_failure(EXIT_USAGE, "--records cannot go with --offset or --length");
    }

    uint64_t id = 0;
    blockq_reply *content = NULL;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code == EXIT_OK) {
        code = broker_check(call->client, blockq_block_read(call->client, call->operands[0], id,
                                                            call->forwarded, &content));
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
    return broker_show_named(call, blockq_block_head_with, print_head);
}

static const struct command READ = {
    .name = "block read",
    .summary = "print a block",
    .usage = "NAME ID",
    .description = "Prints a block's bytes as they were written, acked records included. On a "
                   "terminal, control characters are shown as escapes.",
    WITH_OPTIONS(READ_OPTIONS),
    .examples = {{"Save a block", "blockq block read result 7 > part-7.bin"},
                 {"Look at its start", "blockq block read result 7 --length 1KiB"},
                 {"See the records of a pushed block", "blockq block read jobs 0 --records"}},
    .takes_stale = true,
    .run = run_read,
};

static const struct command HEAD = {
    .name = "block head",
    .summary = "print the first block",
    .usage = "NAME",
    .description = "Prints the first block's bytes, and its id on standard error. If there is no "
                   "block, the exit code is 12.",
    WITH_OPTIONS(SNAPSHOT_OPTIONS),
    .examples = {{"Get the id and the bytes in a script", "blockq block head log --json"}},
    .takes_stale = true,
    .run = run_head,
};

/* ---- delete-head and delete ------------------------------------------------------------------ */

static const struct option_spec HEAD_OPTIONS[] = {
    {.name = "if-id", SPEC_ID, .help = "only if this is the first block"},
    {SPEC_VERSION},
    {SPEC_YES},
};

static const struct option_spec DELETE_OPTIONS[] = {
    {SPEC_COUNT, .help = "all blocks within this many ids from ID"},
    {.name = "if-time",
     .kind = OPTION_TIME,
     .help = "only if it has this time, as 'block info' shows it",
     .forward = BLOCKQ_OPTION_IF_TIME_US},
    {SPEC_VERSION},
    {SPEC_PURGE, .forward = BLOCKQ_OPTION_PURGE},
    {SPEC_YES},
};

/* `count` is that of --count, or 0 for one block. */
static enum exit_code confirm_deletion(const struct invocation *call, uint64_t id, uint64_t count)
{
    if (count == 0) {
        return confirm(call, "delete block %" PRIu64 " of '%s'", id, call->operands[0]);
    }
    return confirm(call, "delete blocks %" PRIu64 " to %" PRIu64 " of '%s'", id, id + count - 1,
                   call->operands[0]);
}

/* Makes a call whose reply is null, the first block's id, or an array that starts with that id. */
static enum exit_code call_on_head(const struct invocation *call, broker_named_query query,
                                   uint64_t *id)
{
    blockq_reply *reply = NULL;
    enum exit_code code =
        broker_check(call->client, query(call->client, call->operands[0], call->forwarded, &reply));
    blockq_type type = blockq_reply_type(reply);
    *id = (uint64_t)blockq_reply_integer(type == BLOCKQ_TYPE_ARRAY ? blockq_reply_element(reply, 0)
                                                                   : reply);
    blockq_reply_free(reply);
    return code == EXIT_OK && type == BLOCKQ_TYPE_NULL ? block_report_empty(call) : code;
}

static enum exit_code run_delete_head(const struct invocation *call)
{
    const char *name = call->operands[0];
    uint64_t id = option_number(call, "if-id");
    enum exit_code code = EXIT_OK;
    if (!option_given(call, "if-id")) {
        code = call_on_head(call, blockq_block_head_with, &id);
    }
    if (code == EXIT_OK) {
        code = confirm_deletion(call, id, 0);
    }
    if (code != EXIT_OK) {
        return code;
    }

    /* With the id, neither a resend nor a race with another reader deletes a second block. */
    blockq_options_set_number(call->forwarded, BLOCKQ_OPTION_IF_ID, id);
    code = call_on_head(call, blockq_block_delete_head_with, &id);
    if (code != EXIT_OK) {
        return code;
    }
    return result_print(call, result_named(call, "block", result_id(id)),
                        "deleted block %" PRIu64 " of '%s'", id, name);
}

static enum exit_code run_delete(const struct invocation *call)
{
    bool is_range = option_given(call, "count");
    if (is_range && option_given(call, "if-time")) {
        return report_failure(EXIT_USAGE, "--if-time is about one block, so it takes no --count");
    }
    uint64_t id = 0;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code == EXIT_OK) {
        code = confirm_deletion(call, id, option_number(call, "count"));
    }
    struct watchdog watchdog = {.client = call->client};
    if (code == EXIT_OK && is_range) {
        code = watchdog_start(&watchdog);
    }
    if (code != EXIT_OK) {
        return code;
    }

    uint64_t blocks = 0;
    blockq_status status =
        blockq_block_delete(call->client, call->operands[0], id, call->forwarded, &blocks);
    code = is_range ? bulk_finish(&watchdog, status) : broker_check(call->client, status);
    if (code != EXIT_OK) {
        return code;
    }
    if (blocks == 0 && !is_range && !option_given(call, "purge")) {
        return block_report_missing(call, id);
    }
    return result_print(call, result_named(call, "blocks", json_integer((json_int_t)blocks)),
                        "deleted %s of '%s'%s", units_count(blocks, "block").text,
                        call->operands[0],
                        option_given(call, "purge") ? ", and purged the history of those ids" : "");
}

static const struct command DELETE_HEAD = {
    .name = "block delete-head",
    .summary = "delete the first block",
    .usage = "NAME",
    .description = "Reads the first block's id, and deletes that block only if it is still the "
                   "first. If there is no block, the exit code is 12. It asks first, and needs "
                   "--yes where there is no terminal.",
    WITH_OPTIONS(HEAD_OPTIONS),
    .examples = {{"Finish the block that 'block head' gave",
                  "blockq block delete-head log --if-id \"$id\" --yes"}},
    .run = run_delete_head,
};

static const struct command DELETE = {
    .name = "block delete",
    .summary = "delete a block, or a range of them",
    .usage = "NAME ID",
    .description = "Deletes blocks, leased or not. They are gone for good, unless their zone sets "
                   "keep-blocks. It asks first, and needs --yes where there is no terminal.",
    WITH_OPTIONS(DELETE_OPTIONS),
    .examples = {{"Drop one bad block", "blockq block delete jobs 41"},
                 {"Trim all below id 1000", "blockq block delete log 0 --count 1000 --yes"}},
    .run = run_delete,
};

/* ---- info and list --------------------------------------------------------------------------- */

static const struct option_spec LIST_OPTIONS[] = {
    {SPEC_VERSION},
    {SPEC_AT},
    {SPEC_FROM_ID},
    {SPEC_TO_ID},
};

static const struct field BLOCK_FIELDS[] = {
    {"status", FIELD_TEXT}, {"time", FIELD_TIME},   {"records", FIELD_NUMBER},
    {"size", FIELD_SIZE},   {"stored", FIELD_SIZE}, {"codec", FIELD_TEXT},
};

static enum exit_code run_info(const struct invocation *call)
{
    uint64_t id = 0;
    enum exit_code code = block_operand(call, "ID", &id);
    if (code != EXIT_OK) {
        return code;
    }

    blockq_reply *info = NULL;
    code = broker_check(call->client, blockq_block_info(call->client, call->operands[0], id,
                                                        call->forwarded, &info));
    if (code == EXIT_OK && call->json) {
        code = json_print(json_extend(result_named(call, "block", result_id(id)), info));
    } else if (code == EXIT_OK) {
        fields_print(info, BLOCK_FIELDS, COUNT_OF(BLOCK_FIELDS));
    }
    blockq_reply_free(info);
    return code;
}

static enum exit_code print_row(const blockq_reply *block)
{
    report_line("%12s %8" PRIu64 " %9s %9s  %-5s  %s", field_text(block, "block"),
                field_number(block, "records"), units_rough_size(field_number(block, "size")).text,
                units_rough_size(field_number(block, "stored")).text, field_text(block, "codec"),
                timestamp_text(field_number(block, "time")).text);
    return EXIT_OK;
}

static enum exit_code run_list(const struct invocation *call)
{
    static const struct listing LISTING = {
        .items = "blocks",
        .list_named = blockq_block_list,
        .keeps_version = true,
        .heading = "       BLOCK  RECORDS      SIZE    STORED  CODEC  TIME",
        .if_empty = "there are no such blocks",
        .print_row = print_row,
    };
    return listing_print(call, &LISTING);
}

static const struct command INFO = {
    .name = "block info",
    .summary = "say what became of an id",
    .usage = "NAME ID",
    .description = "Says whether an id is live, gone (deleted, acked or a hole) or unissued; with "
                   "--at, live or absent. For a live block it also shows the time, the records, "
                   "and the size before and after compression.",
    WITH_OPTIONS(SNAPSHOT_OPTIONS),
    .examples = {{"See whether a pushed block is done", "blockq block info jobs 41"}},
    .takes_stale = true,
    .run = run_info,
};

static const struct command LIST = {
    .name = "block list",
    .summary = "list a version's blocks",
    .usage = "NAME",
    .description = "Lists the blocks in the order of their ids, with their records, their size "
                   "before and after compression, and their time.",
    WITH_OPTIONS(LIST_OPTIONS),
    .examples = {{"List the blocks of one split", "blockq block list corpus --from 100 --to 200"}},
    .takes_stale = true,
    .run = run_list,
};

/* ---- copy ------------------------------------------------------------------------------------ */

static const struct option_spec COPY_OPTIONS[] = {
    {SPEC_FROM_ID},
    {SPEC_TO_ID},
    {SPEC_VERSION_NUMBER, .help = "this version of SOURCE"},
    {SPEC_AT},
    {.name = "to-version",
     SPEC_SOME_VERSION,
     .help = "append to this version of TARGET",
     .forward = BLOCKQ_OPTION_TO_VERSION},
    {SPEC_KEY, .help = "run again with this key, it does only the rest"},
};

static enum exit_code run_copy(const struct invocation *call)
{
    uint64_t blocks = 0;
    return bulk_transfer(call, blockq_block_copy, "copied", &blocks);
}

static const struct command COPY = {
    .name = "block copy",
    .summary = "append copies of blocks to another name",
    .usage = "SOURCE TARGET",
    .description = "Appends the blocks of SOURCE to TARGET, inside the broker, with new ids and "
                   "without holes. Acked records stay acked. To replace TARGET with a copy, use "
                   "'blockq cp'.",
    WITH_OPTIONS(COPY_OPTIONS),
    .examples = {{"Join a part to a whole", "blockq block copy part-2 whole"},
                 {"Try a fix on some real work", "blockq block copy jobs trial --from 40 --to 50"}},
    .run = run_copy,
};

const struct command BLOCK_COMMAND = {
    .name = "block",
    .summary = "read and write single blocks",
    .description = "Each version of a queue or file is a sequence of blocks of up to 64MiB, with "
                   "rising ids. These commands work on them directly, without leases.",
    .subcommands = (const struct command *const[]){&APPEND, &WRITE, &READ, &HEAD, &DELETE_HEAD,
                                                   &DELETE, &SKIP, &INFO, &LIST, &COPY, NULL},
};
