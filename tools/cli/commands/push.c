#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/charset.h"
#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/io/input.h"
#include "tools/cli/push/feed.h"
#include "tools/cli/push/summary.h"
#include "tools/cli/queue/remarks.h"
#include "tools/cli/queue/state.h"

enum {
    PUSH_FORMAT,
    PUSH_ENCODING,
    PUSH_SKIP,
    PUSH_KEY,
    PUSH_DELAY,
    PUSH_BLOCK_SIZE,
    PUSH_BLOCK_RECORDS,
    PUSH_LINGER,
    PUSH_VERSION,
    PUSH_WHEN_FULL,
    PUSH_OPTION_COUNT,
};

enum {
    WHEN_FULL_FAIL,
    WHEN_FULL_WAIT,
};

static const char *const WHEN_FULL_CHOICES[] = {"fail", "wait", NULL};

static const struct option_spec OPTIONS[PUSH_OPTION_COUNT] = {
    [PUSH_FORMAT] = {.name = "format",
                     .letter = 'f',
                     .kind = OPTION_CHOICE,
                     .choices = FORMATS_TO_READ,
                     .fallback = "lines",
                     .help = "the input's form"},
    [PUSH_ENCODING] = {.name = "encoding",
                       .kind = OPTION_TEXT,
                       .placeholder = "NAME",
                       .help = "of text that is not UTF-8 or UTF-16, such as windows-1252"},
    [PUSH_SKIP] = {.name = "skip",
                   .kind = OPTION_NUMBER,
                   .help = "leave out the first N records, to go on after a failure"},
    [PUSH_KEY] = {.name = "key",
                  .kind = OPTION_TEXT,
                  .help = "names this push, so that a rerun within the queue's dedup-window stores "
                          "nothing twice; blocks then wait until they are full"},
    [PUSH_DELAY] = {.name = "delay",
                    .kind = OPTION_DURATION,
                    .help = "keep the records from workers for this long"},
    [PUSH_BLOCK_SIZE] = {.name = "block-size",
                         .kind = OPTION_SIZE,
                         .min = 1,
                         .max = BLOCK_BYTES_MAX,
                         .help = "the most bytes in a block of several records (default 1MiB, or "
                                 "64MiB with --block-records)"},
    [PUSH_BLOCK_RECORDS] =
        {.name = "block-records",
         .kind = OPTION_NUMBER,
         .min = 1,
         .max = BLOCK_RECORDS_MAX,
         .help = "the most records in a block (default: few at first, more as the input goes on)"},
    [PUSH_LINGER] = {.name = "linger",
                     .kind = OPTION_DURATION,
                     .fallback = "50ms",
                     .help = "how long a record may wait for its block to fill"},
    [PUSH_VERSION] = {.name = "version",
                      .kind = OPTION_NUMBER,
                      .max = VERSION_MAX,
                      .help = "append to this version of the queue, not the current one"},
    [PUSH_WHEN_FULL] = {.name = "when-full",
                        .kind = OPTION_CHOICE,
                        .choices = WHEN_FULL_CHOICES,
                        .fallback = "fail",
                        .help = "what to do while the queue, its zone or the disk has no room"},
};

static const struct {
    size_t option;
    blockq_producer_number setting;
} PRODUCER_SETTINGS[] = {
    {PUSH_DELAY, BLOCKQ_PRODUCER_DELAY_MS},
    {PUSH_BLOCK_SIZE, BLOCKQ_PRODUCER_BLOCK_BYTES},
    {PUSH_BLOCK_RECORDS, BLOCKQ_PRODUCER_BLOCK_RECORDS},
    {PUSH_VERSION, BLOCKQ_PRODUCER_VERSION},
};

static enum exit_code check_options(const struct option_value *options)
{
    const char *encoding = options[PUSH_ENCODING].text;
    if (encoding != NULL && !format_get((enum format_id)options[PUSH_FORMAT].number)->is_text) {
        return report_failure(EXIT_USAGE,
                              "--format %s keeps bytes as they are, so it takes no --encoding",
                              options[PUSH_FORMAT].text);
    }
    if (encoding != NULL && !charset_is_known(encoding)) {
        return report_failure(EXIT_USAGE, "unknown encoding '%s'; 'iconv -l' lists the names",
                              encoding);
    }
    if (options[PUSH_KEY].given && options[PUSH_LINGER].given) {
        return report_failure(EXIT_USAGE,
                              "--key needs the same blocks in every run, so it takes no --linger");
    }
    return EXIT_OK;
}

static enum exit_code check_input(const char *queue, const char *path)
{
    enum exit_code code = input_check(path);
    if (code != EXIT_OK && access(path, F_OK) != 0 && errno == ENOENT) {
        report_note("to push text as a record: echo TEXT | blockq push %s", queue);
    }
    return code;
}

/* Finds what can be wrong before the first record is read, while a pipe still has them all. */
static enum exit_code check_start(const struct invocation *call)
{
    enum exit_code code = check_options(call->options);
    for (size_t i = 1; code == EXIT_OK && i < call->operand_count; i++) {
        code = check_input(call->operands[0], call->operands[i]);
    }
    if (code != EXIT_OK) {
        return code;
    }

    const struct option_value *version = &call->options[PUSH_VERSION];
    struct queue_state state;
    code = version->given ? queue_require(call->client, call->operands[0], version, &state)
                          : queue_state(call->client, call->operands[0], NULL, &state);

    /* The producer has a connection of its own. */
    blockq_client_reset(call->client);
    return code;
}

static enum exit_code configure_producer(const struct feed *feed,
                                         const struct option_value *options)
{
    blockq_producer *producer = feed->producer;
    blockq_status status =
        blockq_producer_set_number(producer, BLOCKQ_PRODUCER_LINGER_MS, feed->linger_ms);
    for (size_t i = 0; status == BLOCKQ_OK && i < COUNT_OF(PRODUCER_SETTINGS); i++) {
        const struct option_value *value = &options[PRODUCER_SETTINGS[i].option];
        if (value->text != NULL) {
            status =
                blockq_producer_set_number(producer, PRODUCER_SETTINGS[i].setting, value->number);
        }
    }
    if (status == BLOCKQ_OK && options[PUSH_WHEN_FULL].number == WHEN_FULL_WAIT) {
        status = blockq_producer_set_number(producer, BLOCKQ_PRODUCER_FULL_WAIT_MS, BLOCKQ_FOREVER);
    }
    if (status == BLOCKQ_OK && options[PUSH_KEY].given) {
        status = blockq_producer_set_key(producer, options[PUSH_KEY].text);
    }
    return status == BLOCKQ_OK ? EXIT_OK
                               : broker_failure(status, blockq_producer_message(producer));
}

static enum exit_code feed_all(const struct invocation *call, struct feed *feed)
{
    enum exit_code code = call->operand_count == 1 ? feed_input(feed, STANDARD_INPUT) : EXIT_OK;
    for (size_t i = 1; code == EXIT_OK && i < call->operand_count; i++) {
        code = feed_input(feed, call->operands[i]);
    }

    if (code != EXIT_OK && call->options[PUSH_KEY].given) {
        /* A part of a block would take the key that the whole block needs in the next run. */
        blockq_producer_interrupt(feed->producer);
        blockq_producer_flush(feed->producer);
        return code;
    }
    enum exit_code flushed = feed_flush(feed);
    return code != EXIT_OK ? code : flushed;
}

/* An input without records still makes the queue, so that a script's next step finds it. */
static enum exit_code create_if_absent(blockq_client *client, const char *queue)
{
    blockq_request *request = broker_request("FILE.CREATE", queue);
    blockq_request_add_text(request, "IF-VERSION");
    blockq_request_add_text(request, "none");
    blockq_status status = blockq_client_call(client, request, NULL);
    return status == BLOCKQ_CONFLICT ? EXIT_OK : broker_check(client, status);
}

static enum exit_code summarize(const struct invocation *call, const struct feed *feed,
                                enum exit_code outcome, const struct unsent *unsent)
{
    bool complete = outcome == EXIT_OK;
    uint64_t skip = call->options[PUSH_SKIP].number;
    if (complete && feed->skip > 0) {
        return report_failure(EXIT_USAGE, "--skip %" PRIu64 " is past the end: the input has %s",
                              skip, units_count(skip - feed->skip, "record").text);
    }

    struct push_summary summary = {
        .queue = call->operands[0],
        .producer = feed->producer,
        .skipped = skip,
        .keyed = call->options[PUSH_KEY].given,
        .key_conflicts = call->options[PUSH_KEY].given && outcome == EXIT_CONFLICT,
        .complete = complete,
        .could_wait =
            outcome == EXIT_FULL && call->options[PUSH_WHEN_FULL].number != WHEN_FULL_WAIT,
        .unsent = unsent,
    };
    return push_summary_print(&summary, call->json);
}

/* The watchdog's own. The main thread may be waiting in the producer. */
struct watch {
    blockq_producer *producer;
    bool told_of_waiting;
};

static void watch_producer(void *context)
{
    struct watch *watch = context;
    if (!watch->told_of_waiting &&
        blockq_producer_count(watch->producer, BLOCKQ_TOTAL_FULL_WAITS) > 0) {
        watch->told_of_waiting = true;
        report_note("the queue, its zone or the broker's disk is full; waiting for room");
    }
    if (stop_is_overdue(STOP_GRACE_MS)) {
        blockq_producer_interrupt(watch->producer);
    }
}

static enum exit_code push(const struct invocation *call, struct feed *feed)
{
    struct ticker watchdog;
    struct watch watch = {.producer = feed->producer};
    enum exit_code code = watchdog_start(&watchdog, watch_producer, &watch);
    if (code != EXIT_OK) {
        return code;
    }
    code = feed_all(call, feed);
    ticker_stop(&watchdog);
    if (code == EXIT_OK && blockq_producer_count(feed->producer, BLOCKQ_TOTAL_ADDED) == 0) {
        code = create_if_absent(call->client, call->operands[0]);
    }

    /* A key is for input that can be had again. */
    struct unsent unsent = {0};
    bool has_failed = feed->producer_failed || feed->reader.flaw.error.status != STATUS_OK;
    if (has_failed && feed->has_read_pipe && !call->options[PUSH_KEY].given) {
        unsent_save(&unsent, feed);
    }
    enum exit_code summarized = summarize(call, feed, code, &unsent);
    return code != EXIT_OK ? code : summarized;
}

static enum exit_code run(const struct invocation *call)
{
    enum exit_code code = check_start(call);
    if (code != EXIT_OK) {
        return code;
    }

    const struct option_value *options = call->options;
    remarks_on_push(call->client, call->operands[0], &options[PUSH_KEY], &options[PUSH_DELAY]);
    struct feed feed = {
        .producer = blockq_producer_new(call->client, call->operands[0]),
        .format = format_get((enum format_id)options[PUSH_FORMAT].number),
        .encoding = options[PUSH_ENCODING].text,
        .linger_ms = options[PUSH_KEY].given ? BLOCKQ_FOREVER : options[PUSH_LINGER].number,
        .skip = options[PUSH_SKIP].number,
        .progress = progress_start(),
    };
    code = feed.producer != NULL ? configure_producer(&feed, options) : report_no_memory();
    if (code == EXIT_OK) {
        code = push(call, &feed);
    }
    reader_free(&feed.reader);
    blockq_producer_free(feed.producer);
    return code;
}

const struct command PUSH_COMMAND = {
    .name = "push",
    .summary = "add records from files or standard input",
    .usage = "QUEUE [FILE...]",
    .description = "Appends the records of the files, or of standard input (also named -), to "
                   "QUEUE, which it creates if need be. Exit code 0 means that all are on the "
                   "broker's disk. Otherwise it says how many are, and how to go on.\n\n"
                   "lines    a line of text, in any usual encoding; blank lines are left out\n"
                   "jsonl    the same, and each line must be one JSON value\n"
                   "raw      the bytes before each LF, untouched\n"
                   "nul      the bytes before each NUL, untouched\n"
                   "base64   a line of base64, which can hold any record\n"
                   "whole    a whole file",
    .operands_min = 1,
    .operands_max = OPERANDS_ANY,
    .options = OPTIONS,
    .option_count = PUSH_OPTION_COUNT,
    .examples = {{"One record for each line", "blockq push jobs urls.txt"},
                 {"File names, whatever they hold",
                  "find photos -type f -print0 | blockq push resize --format nul"},
                 {"Follow a log",
                  "tail -F app.log | blockq push events --format raw --when-full wait"},
                 {"Safe to run twice",
                  "blockq push invoices march.jsonl --format jsonl --key march"}},
    .run = run,
};
