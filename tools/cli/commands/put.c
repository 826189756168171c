/* blockq put: stores a file or a pipe as a new version, or appends it to one. */

#include <inttypes.h>
#include <unistd.h>

#include "common/charset.h"
#include "common/clock.h"
#include "common/records/sniff.h"
#include "common/units.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/io/input.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"
#include "tools/cli/transfer/stream.h"

/* How long appended bytes wait for their block to fill, while the input is slow. */
#define LINGER_MS 250

/* In the order of BLOCKQ_WRITER_COMPRESS's values. */
static const char *const CODECS[] = {"none", "zstd", NULL};

static const struct option_spec OPTIONS[] = {
    {SPEC_APPEND},
    {.name = "version", SPEC_SOME_VERSION, .help = "with --append, add to this version"},
    {SPEC_BESIDE},
    {SPEC_IF_VERSION, .help = "only if this is the current version; 'none' for a new name"},
    {.name = "content-type",
     .kind = OPTION_TEXT,
     .placeholder = "TYPE",
     .help = "the media type to note, such as text/csv"},
    {SPEC_ENCODING, .help = "the encoding to note for the stored bytes, such as windows-1252"},
    {.name = "text", .help = "the input is UTF-8: check it, and convert it to that encoding"},
    {.name = "lines", .help = "end blocks at line ends, so that no split cuts a line"},
    {SPEC_BLOCK_SIZE, .help = "the bytes in a block (default: as the zone says)"},
    {.name = "compress",
     .kind = OPTION_CHOICE,
     .choices = CODECS,
     .help = "in place of the zone's compression"},
    {SPEC_YES_REPLACE},
};

static const struct {
    const char *option;
    blockq_writer_number setting;
} WRITER_SETTINGS[] = {
    {"text", BLOCKQ_WRITER_TEXT},
    {"lines", BLOCKQ_WRITER_LINES},
    {"block-size", BLOCKQ_WRITER_BLOCK_BYTES},
    {"compress", BLOCKQ_WRITER_COMPRESS},
};

/* Each sets the property of its own name. */
static const char *const PROPERTY_OPTIONS[] = {"content-type", "encoding"};

struct put {
    const struct invocation *call;
    blockq_writer *writer;
    blockq_status status; /* of the writer's latest call */
    struct backlog replaced;
    struct input input;
    bool has_read;
    uint64_t flushed_ms;
};

static enum exit_code check(struct put *put, blockq_status status)
{
    put->status = status;
    return destination_check(put->writer, status);
}

static enum exit_code configure(struct put *put)
{
    enum exit_code code = input_check_encoding(option_text(put->call, "encoding"));
    for (size_t i = 0; code == EXIT_OK && i < COUNT_OF(WRITER_SETTINGS); i++) {
        const struct option_value *value = option_of(put->call, WRITER_SETTINGS[i].option);
        if (value->given) {
            code = check(put, blockq_writer_set_number(put->writer, WRITER_SETTINGS[i].setting,
                                                       value->number));
        }
    }
    for (size_t i = 0; code == EXIT_OK && i < COUNT_OF(PROPERTY_OPTIONS); i++) {
        const char *text = option_text(put->call, PROPERTY_OPTIONS[i]);
        if (text != NULL) {
            code = check(put, blockq_writer_set_meta(put->writer, PROPERTY_OPTIONS[i], text));
        }
    }
    return code;
}

/* UTF-16 that is taken for UTF-8 would be cut inside its characters, or converted to nonsense. */
static enum exit_code check_first_bytes(const struct invocation *call, struct slice start)
{
    const char *shown = sniff_encoding(start);
    if (shown == NULL || strcmp(shown, CHARSET_UTF8) == 0) {
        return EXIT_OK;
    }
    const char *named = option_text(call, "encoding");
    bool is_named = named != NULL && strcasecmp(named, shown) == 0;
    if (option_given(call, "text") || (option_given(call, "lines") && !is_named)) {
        return report_failure(EXIT_BAD_RECORD,
                              "the input is in %s; store it with --encoding %s, without --text",
                              shown, shown);
    }
    return EXIT_OK;
}

static bool is_flush_due(const struct put *put)
{
    struct pollfd watch = {.fd = put->input.fd, .events = POLLIN};
    return option_given(put->call, "append") && clock_uptime_ms() - put->flushed_ms >= LINGER_MS &&
           poll(&watch, 1, 0) == 0;
}

static enum exit_code copy_chunk(struct put *put)
{
    enum exit_code code = input_read(&put->input);
    struct slice chunk = buffer_slice(&put->input.chunk);
    if (code == EXIT_OK && chunk.size > 0 && !put->has_read) {
        put->has_read = true;
        put->flushed_ms = clock_uptime_ms();
        code = check_first_bytes(put->call, chunk);
    }
    if (code == EXIT_OK) {
        code = check(put, blockq_writer_write(put->writer, chunk.data, chunk.size));
    }
    if (code == EXIT_OK && is_flush_due(put)) {
        code = check(put, blockq_writer_flush(put->writer));
        put->flushed_ms = clock_uptime_ms();
    }
    return code;
}

static enum exit_code copy_input(struct put *put)
{
    struct progress progress = progress_start();
    progress.enabled = progress.enabled && !isatty(put->input.fd);

    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && !put->input.ended && !stop_requested()) {
        code = copy_chunk(put);
        if (progress_due(&progress)) {
            progress_show("stored %s", units_rough_size(blockq_writer_bytes(put->writer)).text);
        }
    }
    if (code == EXIT_OK && stop_requested()) {
        return stop_report();
    }
    return code;
}

static bool is_in_doubt(const struct put *put)
{
    return blockq_writer_doubt(put->writer) != BLOCKQ_DOUBT_NONE;
}

/* A pipe cannot be read again, so what was taken from it is stored if it still can be. */
static void finish_failed_append(struct put *put)
{
    if (put->status == BLOCKQ_OK) {
        check(put, blockq_writer_flush(put->writer));
    }
    report_note("%s were appended%s", units_count(blockq_writer_bytes(put->writer), "byte").text,
                is_in_doubt(put) ? ", and perhaps some that follow them" : "");
}

static enum exit_code upload(struct put *put)
{
    enum exit_code code = copy_input(put);
    bool read_all = code == EXIT_OK;
    if (read_all) {
        code = check(put, blockq_writer_finish(put->writer));
    }

    if (code != EXIT_OK && option_given(put->call, "append")) {
        finish_failed_append(put);
    } else if (read_all && is_in_doubt(put)) {
        report_note("version %" PRIu32 " may have been published; 'blockq versions' shows",
                    blockq_writer_version(put->writer));
    } else if (code != EXIT_OK) {
        report_note("nothing was changed");
    }
    return code;
}

static enum exit_code summarize(const struct invocation *call, const blockq_writer *writer)
{
    const char *name = call->operands[0];
    uint32_t version = blockq_writer_version(writer);
    uint64_t blocks = blockq_writer_blocks(writer);
    uint64_t bytes = blockq_writer_bytes(writer);
    json_t *result =
        json_pack("{s:o, s:I, s:I, s:I}", "name", json_text(name), "version", (json_int_t)version,
                  "blocks", (json_int_t)blocks, "bytes", (json_int_t)bytes);

    bool appends = option_given(call, "append");
    progress_erase();
    return result_print(call, result, "%s %s in %s %s version %" PRIu32 " of '%s'",
                        appends ? "appended" : "stored", units_rough_size(bytes).text,
                        units_count(blocks, "block").text, appends ? "to" : "as", version, name);
}

/* Checks all that it can before reading, so that a mistake loses nothing from a pipe. */
static enum exit_code prepare(const struct invocation *call, struct put *put)
{
    const char *name = call->operands[0];
    const char *path = call->operand_count > 1 ? call->operands[1] : STANDARD_INPUT;

    enum exit_code code = destination_prepare(call, name, option_of(call, "version"), &put->writer);
    if (code == EXIT_OK && call->operand_count > 2) {
        code = destination_set_pairs(put->writer, call->operands + 2);
    }
    if (code == EXIT_OK) {
        code = configure(put);
    }
    if (code == EXIT_OK) {
        code = input_check(path);
    }
    if (code == EXIT_OK) {
        code = destination_confirm(call, name, "push", &put->replaced);
    }
    if (code == EXIT_OK) {
        code = check(put, blockq_writer_open(put->writer));
    }
    return code == EXIT_OK ? input_open(&put->input, path) : code;
}

static enum exit_code run(const struct invocation *call)
{
    struct put put = {.call = call};
    enum exit_code code = prepare(call, &put);
    struct watchdog watchdog = {.writer = put.writer, .grace_ms = STOP_GRACE_MS};
    if (code == EXIT_OK) {
        code = watchdog_start(&watchdog);
    }
    if (code == EXIT_OK) {
        code = upload(&put);
        watchdog_stop(&watchdog);
    }
    if (code == EXIT_OK) {
        code = summarize(call, put.writer);
        backlog_note_replaced(&put.replaced);
    }
    input_close(&put.input);
    blockq_writer_free(put.writer);
    return code;
}

const struct command PUT_COMMAND = {
    .name = "put",
    .summary = "store a file of any size, or add to one",
    .usage = "NAME [FILE [KEY=VALUE...]]",
    .description = "Stores the bytes of FILE, or of standard input (also named -), untouched, as a "
                   "new version with these properties. When it is whole, it takes the place of "
                   "NAME's other versions in one step. If put fails, they stay. To add records to "
                   "a queue, use 'blockq push'.\n\n"
                   "With --append each block shows at once, and a slow input is passed on about "
                   "four times a second.",
    WITH_OPTIONS(OPTIONS),
    .examples = {{"Upload a file, with properties",
                  "blockq put reports/march.csv march.csv owner=ada --content-type text/csv"},
                 {"Only if nobody else has changed it", "blockq put config app.ini --if-version 4"},
                 {"A text for parallel readers", "blockq put corpus books.txt --lines"},
                 {"Ship a log", "tail -F app.log | blockq put logs/app --append --lines"}},
    .run = run,
};
