#include <errno.h>
#include <unistd.h>

#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/streams/source.h"

enum {
    CAT_FOLLOW = SOURCE_OPTION_COUNT,
    CAT_OPTION_COUNT
};

static const struct option_spec OPTIONS[CAT_OPTION_COUNT] = {
    SOURCE_SPECS,
    [CAT_FOLLOW] = {.name = "follow", .help = "wait for further blocks, until stopped"},
};

/* Unbuffered, for a follower's sake. A stop signal ends a write that a stalled reader blocks. */
static enum exit_code print(void *context, struct slice bytes)
{
    (void)context;
    struct pollfd watch = {.fd = STDOUT_FILENO, .events = POLLOUT};
    while (bytes.size > 0 && !stop_requested()) {
        ssize_t written = write(STDOUT_FILENO, bytes.data, bytes.size);
        if (written >= 0) {
            bytes = slice_after(bytes, (size_t)written);
        } else if (errno == EAGAIN) {
            stop_poll(&watch, 1, STOP_CHECK_MS);
        } else if (errno == EPIPE) {
            /* The reader, such as `head`, has all that it wanted. */
            return EXIT_LOCAL_IO;
        } else if (errno != EINTR) {
            return report_failure(EXIT_LOCAL_IO, "cannot write to standard output: %s",
                                  strerror(errno));
        }
    }
    return bytes.size == 0 ? EXIT_OK : stop_exit_code();
}

static enum exit_code run(const struct invocation *call)
{
    bool follows = call->options[CAT_FOLLOW].given;
    blockq_reader *reader = NULL;
    enum exit_code code = source_prepare(call, SOURCE_OPTION_COUNT, &reader);
    if (code == EXIT_OK && follows) {
        code = source_check(reader, blockq_reader_set_number(reader, BLOCKQ_READER_FOLLOW, 1));
    }
    if (code == EXIT_OK) {
        code = source_pour(reader, print, NULL);
    }
    blockq_reader_free(reader);
    return follows && code > EXIT_SIGNAL_BASE ? EXIT_OK : code;
}

const struct command CAT_COMMAND = {
    .name = "cat",
    .summary = "print a file, a part of it, or what is being added",
    .usage = "NAME",
    .description = "Prints the bytes of one version as they stood at one moment, whatever is "
                   "written meanwhile. Exit code 0 means that none are missing. It prints only "
                   "those bytes, even with --json.\n\n"
                   "With --follow it goes on with the blocks that are appended, and says on "
                   "standard error if any were removed before it could read them.",
    .operands_min = 1,
    .operands_max = 1,
    .options = OPTIONS,
    .option_count = CAT_OPTION_COUNT,
    .examples = {{"As it was an hour ago", "blockq cat reports/march.csv --at 1h"},
                 {"One range from 'blockq splits'",
                  "blockq cat corpus --version 0 --from 40 --to 80 | wc -w"},
                 {"Watch a log grow", "blockq cat logs/app --follow"}},
    .run = run,
};
