#include <stdio.h>

#include "common/text.h"
#include "common/units.h"
#include "tools/cli/archive/archive.h"
#include "tools/cli/archive/loader.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/result.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/queue/state.h"

enum {
    LOAD_AGAIN,
    LOAD_LEDGER,
    LOAD_OPTION_COUNT
};

static const struct option_spec OPTIONS[LOAD_OPTION_COUNT] = {
    [LOAD_AGAIN] = {.name = "again",
                    .kind = OPTION_TEXT,
                    .placeholder = "LABEL",
                    .help = "load everything once more; a rerun with the same label goes on"},
    [LOAD_LEDGER] =
        {.name = "ledger",
         .kind = OPTION_TEXT,
         .placeholder = "NAME",
         .help = "the broker's file that notes what was loaded (default: QUEUE" LEDGER_SUFFIX ")"},
};

/* So that a backup or a cut file is refused before anything is loaded. */
static enum exit_code check_heads(const struct archive *archive)
{
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; i < archive->count && code == EXIT_OK; i++) {
        struct segment segment;
        code = archive_open_segment(archive, i, &segment);
        segment_close(&segment);
    }
    return code;
}

static enum exit_code load_segments(struct loader *loader, const struct archive *archive)
{
    struct ticker watchdog;
    enum exit_code code = watchdog_start_for_client(&watchdog, loader->ledger->client);
    if (code != EXIT_OK) {
        return code;
    }

    for (size_t i = 0; i < archive->count && code == EXIT_OK; i++) {
        struct segment segment;
        code = archive_open_segment(archive, i, &segment);
        if (code == EXIT_OK) {
            code = loader_load(loader, &segment);
        }
        segment_close(&segment);
    }
    ticker_stop(&watchdog);
    return code;
}

static enum exit_code print_result(const struct invocation *call, const struct loader *loader,
                                   const struct archive *archive, bool complete)
{
    const struct drain_totals *loaded = &loader->loaded;
    const char *queue = loader->ledger->queue;
    json_t *result =
        json_pack("{s:s, s:b, s:I, s:I, s:I, s:I, s:I}", "queue", queue, "complete", complete,
                  "records", (json_int_t)loaded->records, "blocks", (json_int_t)loaded->blocks,
                  "bytes", (json_int_t)loaded->bytes, "segments", (json_int_t)archive->count,
                  "skipped", (json_int_t)loader->skipped_blocks);
    progress_erase();
    enum exit_code code = result_print(call, result, "loaded %s (%s) into '%s' from %s in %s",
                                       units_count(loaded->records, "record").text,
                                       units_rough_size(loaded->bytes).text, queue,
                                       units_count(archive->count, "segment").text, archive->path);

    if (!call->json && loader->skipped_blocks > 0) {
        report_note(
            "skipped %s that another run loaded; --again with a new label loads all once more",
            units_count(loader->skipped_blocks, "block").text);
    }
    if (!call->json && !complete) {
        report_note("the load is not complete; the same command goes on, and adds nothing twice");
    }
    return code;
}

static enum exit_code load_archive(const struct invocation *call, const struct ledger *ledger)
{
    struct archive archive;
    enum exit_code code = archive_open_to_read(&archive, call->operands[0]);
    if (code == EXIT_OK) {
        code = check_heads(&archive);
    }
    if (code == EXIT_OK && archive.count > 0) {
        code = ledger_prepare(ledger);
    }
    if (code == EXIT_OK) {
        struct loader loader;
        loader_init(&loader, ledger);
        code = load_segments(&loader, &archive);
        enum exit_code printed = print_result(call, &loader, &archive, code == EXIT_OK);
        code = code != EXIT_OK ? code : printed;
        loader_free(&loader);
    }
    archive_close(&archive);
    return code;
}

static enum exit_code check_options(const struct option_value *options, const char *queue)
{
    const struct option_value *again = &options[LOAD_AGAIN];
    const struct option_value *ledger = &options[LOAD_LEDGER];
    if (again->given && (again->text[0] == '\0' || strlen(again->text) > LEDGER_LABEL_BYTES_MAX ||
                         !text_is_printable(slice_of(again->text)))) {
        return report_failure(EXIT_USAGE,
                              "--again takes a label of 1 to %d bytes of printable text",
                              LEDGER_LABEL_BYTES_MAX);
    }
    if (ledger->given && strcmp(ledger->text, queue) == 0) {
        return report_failure(EXIT_USAGE, "the ledger cannot be the queue itself");
    }
    if (!ledger->given && strlen(queue) + strlen(LEDGER_SUFFIX) > NAME_BYTES_MAX) {
        return report_failure(EXIT_USAGE, "the queue's name leaves no room for '" LEDGER_SUFFIX
                                          "'; name the ledger with --ledger");
    }
    return EXIT_OK;
}

static enum exit_code run(const struct invocation *call)
{
    const struct option_value *options = call->options;
    const char *queue = call->operands[1];
    enum exit_code code = check_options(options, queue);

    /* The broker judges the queue's name, before a ledger is made for it. */
    struct queue_state state;
    if (code == EXIT_OK) {
        code = queue_state(call->client, queue, NULL, &state);
    }
    if (code != EXIT_OK) {
        return code;
    }

    char default_name[NAME_BYTES_MAX + 1];
    snprintf(default_name, sizeof default_name, "%s" LEDGER_SUFFIX, queue);
    struct ledger ledger = {
        .client = call->client,
        .name = options[LOAD_LEDGER].given ? options[LOAD_LEDGER].text : default_name,
        .queue = queue,
        .label = options[LOAD_AGAIN].given ? options[LOAD_AGAIN].text : "",
    };
    return load_archive(call, &ledger);
}

const struct command LOAD_COMMAND = {
    .name = "load",
    .summary = "put an archive's records into a queue",
    .usage = "DIR QUEUE",
    .description =
        "Appends to QUEUE the blocks that 'blockq drain --archive' wrote to DIR, in their order "
        "and with their record boundaries. It only reads DIR.\n\n"
        "The broker notes what was loaded, in the file QUEUE" LEDGER_SUFFIX ". So the same command "
        "can be run again at any time, and adds only what is missing.",
    .operands_min = 2,
    .operands_max = 2,
    .options = OPTIONS,
    .option_count = LOAD_OPTION_COUNT,
    .examples = {{"Put a backlog back", "blockq load jobs.archive jobs"},
                 {"Run the same records a second time",
                  "blockq load jobs.archive jobs --again second-try"}},
    .run = run,
};
