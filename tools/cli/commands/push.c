/* blockq push: reads records from files or a pipe, and hands them to a producer. */

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/disk.h"
#include "common/paths.h"
#include "common/records/reader.h"
#include "common/units.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/io/formats.h"
#include "tools/cli/io/input.h"
#include "tools/cli/queue/settings.h"
#include "tools/cli/queue/state.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

enum {
    WHEN_FULL_FAIL,
    WHEN_FULL_WAIT,
};

static const char *const WHEN_FULL_CHOICES[] = {"fail", "wait", NULL};

static const struct option_spec OPTIONS[] = {
    {SPEC_FORMAT, .choices = FORMATS_TO_READ, .fallback = "lines", .help = "the input's form"},
    {SPEC_ENCODING, .help = "of text that is not UTF-8 or UTF-16, such as windows-1252"},
    {SPEC_SEPARATOR},
    {SPEC_HEADER_LINE},
    {SPEC_PAD_ROWS},
    {.name = "skip",
     .kind = OPTION_NUMBER,
     .help = "leave out the first N records, to go on after a failure"},
    {.name = "key",
     .kind = OPTION_TEXT,
     .help = "names this push, so that a rerun within the queue's dedup-window stores "
             "nothing twice; blocks then wait until they are full"},
    {.name = "delay",
     .kind = OPTION_DURATION,
     .help = "keep the records from workers for this long"},
    {SPEC_BLOCK_SIZE, .help = "the most bytes in a block of several records (default 1MiB, or "
                              "64MiB with --block-records)"},
    {.name = "block-records",
     .kind = OPTION_NUMBER,
     .min = 1,
     .max = BLOCK_RECORDS_MAX,
     .help = "the most records in a block (default: few at first, more as the input goes on)"},
    {.name = "linger",
     .kind = OPTION_DURATION,
     .fallback = "50ms",
     .help = "how long a record may wait for its block to fill"},
    {.name = "version",
     SPEC_SOME_VERSION,
     .help = "append to this version of the queue, not the current one"},
    {.name = "when-full",
     .kind = OPTION_CHOICE,
     .choices = WHEN_FULL_CHOICES,
     .fallback = "fail",
     .help = "what to do while the queue, its zone or the disk has no room"},
};

static const struct {
    const char *option;
    blockq_producer_number setting;
} PRODUCER_SETTINGS[] = {
    {"delay", BLOCKQ_PRODUCER_DELAY_MS},
    {"block-size", BLOCKQ_PRODUCER_BLOCK_BYTES},
    {"block-records", BLOCKQ_PRODUCER_BLOCK_RECORDS},
    {"version", BLOCKQ_PRODUCER_VERSION},
};

#define RECORDS_FILE "blockq-unsent-XXXXXX"
#define REST_FILE    "blockq-unfinished-XXXXXX"

struct push {
    const struct invocation *call;
    const char *queue;
    bool keyed; /* --key gave the idempotency key */
    blockq_producer *producer;
    const struct format *format;
    uint64_t linger_ms; /* the producer's */
    uint64_t skip;      /* records still to skip */
    struct progress progress;
    bool producer_failed;
    bool has_read_pipe; /* or anything else that cannot be read again */
    bool reported_full; /* only the thread of watch_producer uses this */

    /* After a failure, these hold what was read and not added. */
    struct reader reader;
    struct slice refused; /* the record that the producer did not take, unless its data is NULL */
};

/* What a failed push read from a pipe and did not store. Zeroed, there is nothing. */
struct unsent {
    uint64_t records;
    const char *format_name;
    struct path path;      /* of the file with the records; empty unless they are saved */
    uint64_t rest_bytes;   /* that follow them: a record that is unfinished, or cannot be read */
    struct path rest_path; /* likewise */
    struct error error;
};

static uint64_t total(const struct push *push, blockq_producer_total which)
{
    return blockq_producer_count(push->producer, which);
}

/* ---- Reading the input ---------------------------------------------------------------------- */

static enum exit_code check_producer(struct push *push, blockq_status status)
{
    if (status == BLOCKQ_OK) {
        return EXIT_OK;
    }
    push->producer_failed = true;
    return broker_failure(status, blockq_producer_message(push->producer));
}

/* Waits until all that was added is stored. A failure of the producer is reported only once. */
static enum exit_code flush(struct push *push)
{
    blockq_status status = blockq_producer_flush(push->producer);
    return push->producer_failed ? EXIT_FAILED : check_producer(push, status);
}

static void show_progress(struct push *push)
{
    if (progress_due(&push->progress)) {
        uint64_t records = total(push, BLOCKQ_TOTAL_CONFIRMED);
        uint64_t bytes = total(push, BLOCKQ_TOTAL_BYTES);
        progress_show("pushed %s (%s)", units_count(records, "record").text,
                      units_rough_size(bytes).text);
    }
}

/* Waits for the next chunk or the end, and gives it to the reader. */
static enum exit_code refill(struct push *push, struct input *input)
{
    uint64_t start_ms = clock_uptime_ms();
    for (;;) {
        show_progress(push);
        enum exit_code code = input_read(input);
        if (code != EXIT_OK) {
            return code;
        }
        if (input->chunk.size > 0 || input->ended) {
            reader_feed(&push->reader, buffer_slice(&input->chunk));
            return EXIT_OK;
        }
        if (stop_requested()) {
            return stop_report();
        }

        /* The producer has sent all by now. A flush reveals a refusal while the input is idle. */
        if (clock_uptime_ms() - start_ms >= push->linger_ms) {
            code = flush(push);
        }
        if (code != EXIT_OK) {
            return code;
        }
    }
}

static enum exit_code add_records(struct push *push, struct input *input)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK) {
        struct slice record;
        switch (reader_next(&push->reader, &record)) {
        case READ_RECORD:
            code =
                check_producer(push, blockq_producer_add(push->producer, record.data, record.size));
            if (code != EXIT_OK) {
                push->refused = record.size > 0 ? record : slice_of("");
            }
            break;
        case READ_NEEDS_INPUT:
            code = refill(push, input);
            break;
        case READ_END:
            return EXIT_OK;
        case READ_FAILED:
            return formats_report_flaw(&push->reader, input->name);
        }
    }
    return code;
}

/* Adds the records of one input to the producer, up to a failure or a stop signal. */
static enum exit_code push_input(struct push *push, const char *path)
{
    reader_free(&push->reader);
    push->reader = formats_new_reader(push->call);
    push->reader.skip = push->skip;
    struct input input;
    enum exit_code code = input_open(&input, path);
    if (code == EXIT_OK && isatty(input.fd)) {
        report_note("reading records from the terminal; end with Ctrl-D");
        push->progress.enabled = false;
    }
    if (code == EXIT_OK) {
        struct stat file;
        push->has_read_pipe |= fstat(input.fd, &file) != 0 || !S_ISREG(file.st_mode);
        code = add_records(push, &input);
        formats_remark(push->call, &push->reader, input.name);
    }

    push->skip = push->reader.skip;
    input_close(&input);
    return code;
}

/* ---- Saving what was read and not stored ---------------------------------------------------- */

/* Only its owner can read the file. Does nothing if there are no bytes, or after an error. */
static void save_to_temp_file(struct slice bytes, const char *name, struct path *saved,
                              struct error *error)
{
    const char *folder = getenv("TMPDIR");
    struct path path;
    if (error->status != STATUS_OK || bytes.size == 0 ||
        path_join(&path, folder != NULL && folder[0] != '\0' ? folder : "/tmp", name, error) !=
            STATUS_OK) {
        return;
    }
    int fd = mkostemp(path.text, O_CLOEXEC);
    if (fd < 0) {
        error_system(error, "cannot create %s", path.text);
        return;
    }
    if (!disk_write(fd, bytes) || fsync(fd) != 0) {
        error_system(error, "cannot write %s", path.text);
        unlink(path.text);
    } else {
        *saved = path;
    }
    close(fd);
}

static bool take_record(struct push *push, struct slice *record)
{
    record->data = blockq_producer_take_unconfirmed(push->producer, &record->size);
    if (record->data == NULL) {
        *record = push->refused;
        push->refused.data = NULL;
    }
    return record->data != NULL || (push->reader.flaw.error.status == STATUS_OK &&
                                    reader_next(&push->reader, record) == READ_RECORD);
}

/* Saves the records that the failed producer and the reader still hold. */
static void unsent_save(struct unsent *unsent, struct push *push)
{
    enum format_id id = format_for_writing(push->format->id);
    struct buffer encoded = {0};
    struct slice record;
    unsent->format_name = FORMATS_TO_WRITE[id];
    for (; take_record(push, &record); unsent->records++) {
        format_encode(format_get(id), record, &encoded, &unsent->error);
    }
    save_to_temp_file(buffer_slice(&encoded), RECORDS_FILE, &unsent->path, &unsent->error);
    buffer_free(&encoded);

    struct slice rest = reader_rest(&push->reader);
    unsent->rest_bytes = rest.size;
    save_to_temp_file(rest, REST_FILE, &unsent->rest_path, &unsent->error);
}

static void unsent_report(const struct unsent *unsent)
{
    if (unsent->path.text[0] != '\0') {
        report_note("a pipe cannot be read again, so what was read and not stored (%s) is saved "
                    "in %s; push that file with --format %s",
                    units_count(unsent->records, "record").text, unsent->path.text,
                    unsent->format_name);
    } else if (unsent->records > 0) {
        report_note("what was read from the pipe and not stored (%s) is LOST: %s",
                    units_count(unsent->records, "record").text, unsent->error.message);
    }

    if (unsent->rest_path.text[0] != '\0') {
        report_note("what was read after the last whole record (%s) is saved in %s",
                    units_count(unsent->rest_bytes, "byte").text, unsent->rest_path.text);
    } else if (unsent->rest_bytes > 0) {
        report_note("what was read after the last whole record (%s) is LOST: %s",
                    units_count(unsent->rest_bytes, "byte").text, unsent->error.message);
    }
}

/* ---- The summary ---------------------------------------------------------------------------- */

static json_t *summary_json(const struct push *push, bool complete, const char *unsent)
{
    /* clang-format off */
    return json_pack(
        "{so sb sI sI sI sI sI sI so*}",
        "queue", json_text(push->queue),
        "complete", complete,
        "records", (json_int_t)total(push, BLOCKQ_TOTAL_CONFIRMED),
        "blocks", (json_int_t)total(push, BLOCKQ_TOTAL_BLOCKS),
        "bytes", (json_int_t)total(push, BLOCKQ_TOTAL_BYTES),
        "duplicates", (json_int_t)total(push, BLOCKQ_TOTAL_DUPLICATES),
        "skipped", (json_int_t)option_number(push->call, "skip"),
        "unconfirmed", (json_int_t)total(push, BLOCKQ_TOTAL_IN_DOUBT),
        "unsent", unsent[0] != '\0' ? json_text(unsent) : NULL);
    /* clang-format on */
}

static void print_success(const struct push *push)
{
    report_line("pushed %s (%s) to '%s' in %s",
                units_count(total(push, BLOCKQ_TOTAL_CONFIRMED), "record").text,
                units_rough_size(total(push, BLOCKQ_TOTAL_BYTES)).text, push->queue,
                units_count(total(push, BLOCKQ_TOTAL_BLOCKS), "block").text);

    uint64_t duplicates = total(push, BLOCKQ_TOTAL_DUPLICATES);
    if (duplicates > 0) {
        report_line("an earlier push with this key had stored %" PRIu64 " of them; those were "
                    "not added again",
                    duplicates);
    }
}

static void print_how_to_resume(const struct push *push, enum exit_code outcome)
{
    uint64_t stored = option_number(push->call, "skip") + total(push, BLOCKQ_TOTAL_CONFIRMED);
    uint64_t in_doubt = total(push, BLOCKQ_TOTAL_IN_DOUBT);
    if (stored == 0) {
        report_note("%s", in_doubt == 0 ? "nothing was stored" : "nothing is known to be stored");
    } else {
        report_note("the input is safely stored up to and including record %" PRIu64, stored);
    }

    if (push->keyed && outcome == EXIT_CONFLICT) {
        report_note("an earlier push with this key had other input or options; to store the rest, "
                    "which may repeat some of that push, use a new --key and --skip %" PRIu64,
                    stored);
        return;
    }
    if (push->keyed && stored + in_doubt > 0) {
        report_note("to go on, run the same command within the queue's dedup-window; after that, "
                    "use a new --key and --skip %" PRIu64,
                    stored);
        return;
    }
    if (in_doubt > 0) {
        report_note("the next %s went out unconfirmed, so going on may store up to that many twice",
                    units_count(in_doubt, "record").text);
    }
    if (stored > 0) {
        report_note("to go on, push the same input with --skip %" PRIu64, stored);
    }
}

/* The producer must be flushed or failed, so that its totals are final. */
static enum exit_code summarize(const struct push *push, enum exit_code outcome,
                                const struct unsent *unsent)
{
    const struct invocation *call = push->call;
    bool complete = outcome == EXIT_OK;
    uint64_t skip = option_number(call, "skip");
    if (complete && push->skip > 0) {
        return report_failure(EXIT_USAGE, "--skip %" PRIu64 " is past the end: the input has %s",
                              skip, units_count(skip - push->skip, "record").text);
    }

    progress_erase();
    if (!complete) {
        print_how_to_resume(push, outcome);
        unsent_report(unsent);
        if (outcome == EXIT_FULL && option_number(call, "when-full") != WHEN_FULL_WAIT) {
            report_note("to wait for room, use --when-full wait");
        }
    } else if (!call->json) {
        print_success(push);
    }
    return call->json ? json_print(summary_json(push, complete, unsent->path.text)) : EXIT_OK;
}

/* ---- The command ---------------------------------------------------------------------------- */

static enum exit_code check_options(const struct invocation *call)
{
    enum exit_code code = formats_check_options(call);
    if (code == EXIT_OK && option_given(call, "key") && option_given(call, "linger")) {
        return report_failure(EXIT_USAGE,
                              "--key needs the same blocks in every run, so it takes no --linger");
    }
    return code;
}

static enum exit_code check_input(const char *queue, const char *path)
{
    enum exit_code code = input_check(path);
    if (code != EXIT_OK && access(path, F_OK) != 0 && errno == ENOENT) {
        report_note("to push text as a record: echo TEXT | blockq push %s", queue);
    }
    return code;
}

/* Checks all that it can before reading, so that a mistake loses nothing from a pipe. */
static enum exit_code check_start(const struct invocation *call)
{
    enum exit_code code = check_options(call);
    for (size_t i = 1; code == EXIT_OK && i < call->operand_count; i++) {
        code = check_input(call->operands[0], call->operands[i]);
    }
    if (code != EXIT_OK) {
        return code;
    }

    const struct option_value *version = option_of(call, "version");
    struct queue_state state;
    code = version->given ? queue_require(call->client, call->operands[0], version, &state)
                          : queue_state(call->client, call->operands[0], NULL, &state);

    /* The producer has a connection of its own. */
    blockq_client_reset(call->client);
    return code;
}

static enum exit_code configure_producer(const struct invocation *call, const struct push *push)
{
    blockq_producer *producer = push->producer;
    blockq_status status =
        blockq_producer_set_number(producer, BLOCKQ_PRODUCER_LINGER_MS, push->linger_ms);
    for (size_t i = 0; status == BLOCKQ_OK && i < COUNT_OF(PRODUCER_SETTINGS); i++) {
        const struct option_value *value = option_of(call, PRODUCER_SETTINGS[i].option);
        if (value->text != NULL) {
            status =
                blockq_producer_set_number(producer, PRODUCER_SETTINGS[i].setting, value->number);
        }
    }
    if (status == BLOCKQ_OK && option_number(call, "when-full") == WHEN_FULL_WAIT) {
        status = blockq_producer_set_number(producer, BLOCKQ_PRODUCER_FULL_WAIT_MS, BLOCKQ_FOREVER);
    }
    if (status == BLOCKQ_OK && option_given(call, "key")) {
        status = blockq_producer_set_key(producer, option_text(call, "key"));
    }
    return status == BLOCKQ_OK ? EXIT_OK
                               : broker_failure(status, blockq_producer_message(producer));
}

static enum exit_code push_all(const struct invocation *call, struct push *push)
{
    enum exit_code code = call->operand_count == 1 ? push_input(push, STANDARD_INPUT) : EXIT_OK;
    for (size_t i = 1; code == EXIT_OK && i < call->operand_count; i++) {
        code = push_input(push, call->operands[i]);
    }

    if (code != EXIT_OK && push->keyed) {
        /* A partial block would take the key that the whole one needs in a rerun. */
        blockq_producer_interrupt(push->producer);
        blockq_producer_flush(push->producer);
        return code;
    }
    enum exit_code flushed = flush(push);
    return code != EXIT_OK ? code : flushed;
}

/* An input without records still makes the queue, so that a script's next step finds it. */
static enum exit_code create_if_absent(blockq_client *client, const char *queue)
{
    blockq_options *options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_IF_VERSION, BLOCKQ_NO_VERSION);
    blockq_status status = blockq_file_create(client, queue, options, NULL);
    blockq_options_free(options);
    return status == BLOCKQ_CONFLICT ? EXIT_OK : broker_check(client, status);
}

/* A watchdog that also reports a wait for room, as the main thread is then blocked. */
static void watch_producer(void *context)
{
    struct push *push = context;
    if (!push->reported_full && total(push, BLOCKQ_TOTAL_FULL_WAITS) > 0) {
        push->reported_full = true;
        report_note("the queue, its zone or the broker's disk is full; waiting for room");
    }
    if (stop_is_overdue(STOP_GRACE_MS)) {
        blockq_producer_interrupt(push->producer);
    }
}

static enum exit_code push_and_summarize(const struct invocation *call, struct push *push)
{
    struct ticker ticker = {.interval_ms = STOP_CHECK_MS, .tick = watch_producer, .context = push};
    stop_catch_signals();
    enum exit_code code = ticker_start(&ticker);
    if (code != EXIT_OK) {
        return code;
    }
    code = push_all(call, push);
    ticker_stop(&ticker);
    if (code == EXIT_OK && total(push, BLOCKQ_TOTAL_ADDED) == 0) {
        code = create_if_absent(call->client, call->operands[0]);
    }

    /* --key implies that the same input can be produced again. */
    struct unsent unsent = {0};
    bool has_failed = push->producer_failed || push->reader.flaw.error.status != STATUS_OK;
    if (has_failed && push->has_read_pipe && !push->keyed) {
        unsent_save(&unsent, push);
    }
    enum exit_code summarized = summarize(push, code, &unsent);
    return code != EXIT_OK ? code : summarized;
}

static enum exit_code run(const struct invocation *call)
{
    enum exit_code code = check_start(call);
    if (code != EXIT_OK) {
        return code;
    }

    settings_warn_for_push(call->client, call->operands[0], option_given(call, "key"),
                           option_number(call, "delay"));
    struct push push = {
        .call = call,
        .queue = call->operands[0],
        .keyed = option_given(call, "key"),
        .producer = blockq_producer_new(call->client, call->operands[0]),
        .format = format_get((enum format_id)option_number(call, "format")),
        .linger_ms = option_given(call, "key") ? BLOCKQ_FOREVER : option_number(call, "linger"),
        .skip = option_number(call, "skip"),
        .progress = progress_start(),
    };
    code = push.producer != NULL ? configure_producer(call, &push) : report_no_memory();
    if (code == EXIT_OK) {
        code = push_and_summarize(call, &push);
    }
    reader_free(&push.reader);
    blockq_producer_free(push.producer);
    return code;
}

const struct command PUSH_COMMAND = {
    .name = "push",
    .summary = "add records from files or standard input",
    .usage = "QUEUE [FILE...]",
    .description = "Appends the records of the files, or of standard input (also named -), to "
                   "QUEUE, which it creates if need be. Exit code 0 means that all are on the "
                   "broker's disk. Otherwise it says how many are, and how to go on.\n\n"
                   "lines      a line of text, in any usual encoding; blank lines are left out\n"
                   "jsonl      the same, and each line must be one JSON value\n"
                   "csv        a row, as a JSON object of strings under the header's names\n"
                   "json       an element of a JSON array, on one line\n"
                   "raw        the bytes before each LF, untouched\n"
                   "nul        the bytes before each NUL, untouched\n"
                   "base64     a line of base64, which can hold any record\n"
                   "envelope   the \"record\" of a line of JSON, as drain writes it\n"
                   "whole      a whole file",
    WITH_OPTIONS(OPTIONS),
    .examples = {{"One record for each line", "blockq push jobs urls.txt"},
                 {"File names, whatever they hold",
                  "find photos -type f -print0 | blockq push resize --format nul"},
                 {"Follow a log",
                  "tail -F app.log | blockq push events --format raw --when-full wait"},
                 {"Safe to run twice",
                  "blockq push invoices march.jsonl --format jsonl --key march"}},
    .run = run,
};
