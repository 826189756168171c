#include "tools/cli/push/feed.h"

#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/io/input.h"

static const char *const CURES[FLAW_KIND_COUNT] = {
    [FLAW_OTHER] = "",
    [FLAW_ENCODING] = "; name the encoding, as in --encoding windows-1252, or keep the bytes as "
                      "they are with --format raw",
    [FLAW_NUL] = "; use --format nul if NULs separate the records, --encoding (such as UTF-16LE) "
                 "for wide text, or --format raw or whole for binary data",
    [FLAW_BINARY] =
        "; unpack it or export it as text, or push it as one record with --format whole",
    [FLAW_JSON] = "; mend the line, or use --format whole for a document of many lines",
    [FLAW_SIZE] = "; split it, or check --format",
};

static enum exit_code check_producer(struct feed *feed, blockq_status status)
{
    if (status == BLOCKQ_OK) {
        return EXIT_OK;
    }
    feed->producer_failed = true;
    return broker_failure(status, blockq_producer_message(feed->producer));
}

enum exit_code feed_flush(struct feed *feed)
{
    blockq_status status = blockq_producer_flush(feed->producer);
    return feed->producer_failed ? EXIT_FAILED : check_producer(feed, status);
}

static void show_progress(struct feed *feed)
{
    if (progress_due(&feed->progress)) {
        uint64_t records = blockq_producer_count(feed->producer, BLOCKQ_TOTAL_CONFIRMED);
        uint64_t bytes = blockq_producer_count(feed->producer, BLOCKQ_TOTAL_BYTES);
        progress_show("pushed %s (%s)", units_count(records, "record").text,
                      units_rough_size(bytes).text);
    }
}

/* Waits for the next chunk or the end, and gives it to the reader. */
static enum exit_code refill(struct feed *feed, struct input *input, struct reader *reader)
{
    uint64_t start_ms = clock_uptime_ms();
    for (;;) {
        show_progress(feed);
        enum exit_code code = input_read(input);
        if (code != EXIT_OK) {
            return code;
        }
        if (input->chunk.size > 0 || input->ended) {
            reader_feed(reader, buffer_slice(&input->chunk));
            return EXIT_OK;
        }
        if (stop_requested()) {
            return stop_report();
        }

        /* The producer has sent all by now. Asking it makes a refusal show while input is quiet. */
        if (clock_uptime_ms() - start_ms >= feed->linger_ms) {
            code = feed_flush(feed);
        }
        if (code != EXIT_OK) {
            return code;
        }
    }
}

static enum exit_code report_bad_record(const struct input *input, const struct reader *reader)
{
    const struct error *error = &reader->flaw.error;
    const char *cure = CURES[reader->flaw.kind];
    enum exit_code code = error->status == STATUS_INVALID ? EXIT_BAD_RECORD : EXIT_FAILED;
    if (reader->format->id == FORMAT_WHOLE) {
        return report_failure(code, "%s: %s%s", input->name, error->message, cure);
    }
    return report_failure(code, "%s, %s %" PRIu64 ": %s%s", input->name,
                          reader->format->id == FORMAT_NUL ? "record" : "line", reader->pieces,
                          error->message, cure);
}

static enum exit_code carry(struct feed *feed, struct input *input, struct reader *reader)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK) {
        struct slice record;
        switch (reader_next(reader, &record)) {
        case READ_RECORD:
            code =
                check_producer(feed, blockq_producer_add(feed->producer, record.data, record.size));
            if (code != EXIT_OK) {
                feed->refused = record.size > 0 ? record : slice_of("");
            }
            break;
        case READ_HUNGRY:
            code = refill(feed, input, reader);
            break;
        case READ_END:
            return EXIT_OK;
        case READ_FAILED:
            return report_bad_record(input, reader);
        }
    }
    return code;
}

enum exit_code feed_input(struct feed *feed, const char *path)
{
    reader_free(&feed->reader);
    feed->reader = (struct reader){
        .format = feed->format,
        .decoder.named = feed->encoding,
        .skip = feed->skip,
    };
    struct input input;
    enum exit_code code = input_open(&input, path);
    if (code == EXIT_OK && isatty(input.fd)) {
        report_note("reading records from the terminal; end with Ctrl-D");
        feed->progress.enabled = false;
    }
    if (code == EXIT_OK) {
        struct stat file;
        feed->has_read_pipe |= fstat(input.fd, &file) != 0 || !S_ISREG(file.st_mode);
        code = carry(feed, &input, &feed->reader);
    }

    feed->skip = feed->reader.skip;
    input_close(&input);
    return code;
}
