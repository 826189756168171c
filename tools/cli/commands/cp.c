#include <inttypes.h>

#include "common/units.h"
#include "tools/cli/files/key.h"
#include "tools/cli/frame/json.h"
#include "tools/cli/frame/reply.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/streams/destination.h"
#include "tools/cli/streams/source.h"

enum {
    CP_APPEND = SOURCE_BLOCK_OPTION_COUNT,
    CP_TO_VERSION,
    CP_BESIDE,
    CP_IF_VERSION,
    CP_KEY,
    CP_YES,
    CP_OPTION_COUNT
};

static const struct option_spec OPTIONS[CP_OPTION_COUNT] = {
    SOURCE_BLOCK_SPECS,
    [CP_APPEND] = {SPEC_APPEND},
    [CP_TO_VERSION] = {.name = "to-version",
                       SPEC_SOME_VERSION,
                       .help = "with --append, add to this version of TO"},
    [CP_BESIDE] = {SPEC_BESIDE},
    [CP_IF_VERSION] = {SPEC_IF_VERSION,
                       .help = "only if this is TO's current version; 'none' for a new name"},
    [CP_KEY] = {SPEC_KEY, .help = "with --append, run again with this key, it does only the rest"},
    [CP_YES] = {SPEC_YES_REPLACE},
};

static enum exit_code copy_properties(const blockq_reader *reader, blockq_writer *writer)
{
    const blockq_reply *meta = blockq_reply_find(blockq_reader_info(reader), "meta");
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(meta); i++) {
        const char *key = blockq_reply_key(meta, i);
        struct slice value = reply_bytes(blockq_reply_find(blockq_reply_element(meta, i), "value"));
        if (strlen(value.data) != value.size) {
            return report_failure(EXIT_BAD_RECORD,
                                  "the property '%s' holds a NUL, so it cannot be copied", key);
        }
        code = destination_check(writer, blockq_writer_set_meta(writer, key, value.data));
    }
    return code;
}

static bool may_be_partly_done(blockq_status status, const blockq_writer *writer)
{
    return status == BLOCKQ_IN_DOUBT || status == BLOCKQ_INTERRUPTED || status == BLOCKQ_FULL ||
           (status != BLOCKQ_OK && status != BLOCKQ_CONFLICT && blockq_writer_blocks(writer) > 0);
}

static enum exit_code copy_blocks(const struct invocation *call, blockq_reader *reader,
                                  blockq_writer *writer)
{
    bool appends = call->options[CP_APPEND].given;
    struct key key;
    struct ticker watchdog;
    enum exit_code code = key_choose(&call->options[CP_KEY], &key);
    if (code == EXIT_OK) {
        code = destination_check(writer, blockq_writer_set_key(writer, key.text));
    }
    if (code == EXIT_OK) {
        code = destination_watch(writer, &watchdog);
    }
    if (code != EXIT_OK) {
        return code;
    }
    blockq_status status = blockq_writer_copy(writer, reader);
    if (status == BLOCKQ_OK && stop_requested() && !appends) {
        code = report_failure(stop_exit_code(), "stopped by a signal; nothing was changed");
    } else {
        code = destination_check(writer, blockq_writer_finish(writer));
    }
    if (appends && may_be_partly_done(status, writer)) {
        report_note("some of the blocks, or all, may have been appended; to do the rest, run it "
                    "again with --key %s, within the target's dedup-window",
                    key.text);
    }
    ticker_stop(&watchdog);
    return code;
}

static enum exit_code summarize(const struct invocation *call, const blockq_writer *writer)
{
    const char *from = call->operands[0];
    const char *to = call->operands[1];
    uint32_t version = blockq_writer_version(writer);
    uint64_t blocks = blockq_writer_blocks(writer);
    json_t *result = json_pack("{s:o, s:o, s:I, s:I}", "from", json_bytes(slice_of(from)), "to",
                               json_bytes(slice_of(to)), "version", (json_int_t)version, "blocks",
                               (json_int_t)blocks);
    return result_print(call, result, "copied %s from '%s' to version %" PRIu32 " of '%s'",
                        units_count(blocks, "block").text, from, version, to);
}

static enum exit_code copy(const struct invocation *call, struct destination destination,
                           blockq_reader *reader, blockq_writer *writer)
{
    bool appends = call->options[CP_APPEND].given;
    enum exit_code code = source_check(reader, blockq_reader_open(reader));
    if (code == EXIT_OK && !appends) {
        code = copy_properties(reader, writer);
    }
    if (code == EXIT_OK) {
        code = destination_set_pairs(writer, call->operands + 2);
    }

    struct backlog replaced;
    if (code == EXIT_OK) {
        code = destination_confirm(call, destination, &replaced);
    }
    if (code == EXIT_OK) {
        code = copy_blocks(call, reader, writer);
    }
    if (code == EXIT_OK) {
        code = summarize(call, writer);
        backlog_note_replaced(&replaced);
    }
    return code;
}

static enum exit_code run(const struct invocation *call)
{
    if (call->options[CP_KEY].given && !call->options[CP_APPEND].given) {
        return report_failure(EXIT_USAGE, "--key goes with --append; any other copy is atomic");
    }
    struct destination destination = {
        .name = call->operands[1],
        .append = &call->options[CP_APPEND],
        .beside = &call->options[CP_BESIDE],
        .if_version = &call->options[CP_IF_VERSION],
        .version = &call->options[CP_TO_VERSION],
        .yes = &call->options[CP_YES],
        .alternative = "cp --append",
    };
    blockq_reader *reader = NULL;
    blockq_writer *writer = NULL;
    enum exit_code code = source_prepare(call, SOURCE_BLOCK_OPTION_COUNT, &reader);
    if (code == EXIT_OK) {
        code = destination_prepare(call, destination, &writer);
    }
    if (code == EXIT_OK) {
        code = copy(call, destination, reader, writer);
    }
    blockq_writer_free(writer);
    blockq_reader_free(reader);
    return code;
}

const struct command CP_COMMAND = {
    .name = "cp",
    .summary = "copy a file inside the broker",
    .usage = "FROM TO [KEY=VALUE...]",
    .description = "Copies one version of FROM as it stood at one moment, with its properties and "
                   "any that are given. The copy takes the place of TO's versions in one step. No "
                   "data travels, and the two share their stored bytes, unless they are in "
                   "different shards.\n\n"
                   "With --append the blocks are added to TO, and FROM's properties are not.",
    .operands_min = 2,
    .operands_max = OPERANDS_ANY,
    .options = OPTIONS,
    .option_count = CP_OPTION_COUNT,
    .examples = {{"Copy, unless the name is taken", "blockq cp draft final --if-version none"},
                 {"Undo the last ten minutes", "blockq cp config config --at 10m"},
                 {"Join two files", "blockq cp logs/monday logs/week --append"}},
    .run = run,
};
