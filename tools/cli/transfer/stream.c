#include "tools/cli/transfer/stream.h"

#include <stdlib.h>

#include "common/text.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/queue/settings.h"
#include "tools/cli/queue/state.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/* ---- The source ------------------------------------------------------------------------------ */

static const blockq_reader_number NUMBERS[] = {
    [SOURCE_VERSION] = BLOCKQ_READER_VERSION, [SOURCE_AT] = BLOCKQ_READER_AT_US,
    [SOURCE_FROM] = BLOCKQ_READER_FROM,       [SOURCE_TO] = BLOCKQ_READER_TO,
    [SOURCE_OFFSET] = BLOCKQ_READER_OFFSET,   [SOURCE_LENGTH] = BLOCKQ_READER_LENGTH,
};

enum exit_code source_check(const blockq_reader *reader, blockq_status status)
{
    return status == BLOCKQ_OK ? EXIT_OK : broker_failure(status, blockq_reader_message(reader));
}

static blockq_status apply_option(blockq_reader *reader, size_t option,
                                  const struct option_value *value)
{
    switch (option) {
    case SOURCE_TEXT:
        return blockq_reader_set_number(reader, BLOCKQ_READER_TEXT, 1);
    case SOURCE_ENCODING:
        return blockq_reader_set_encoding(reader, value->text);
    default:
        return blockq_reader_set_number(reader, NUMBERS[option], value->number);
    }
}

enum exit_code source_prepare(const struct invocation *call, size_t option_count,
                              blockq_reader **reader)
{
    *reader = blockq_reader_new(call->client, call->operands[0]);
    if (*reader == NULL) {
        return report_no_memory();
    }
    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; status == BLOCKQ_OK && i < option_count; i++) {
        if (call->options[i].given) {
            status = apply_option(*reader, i, &call->options[i]);
        }
    }
    return source_check(*reader, status);
}

static enum exit_code read_all(blockq_reader *reader, source_consumer consume, void *context)
{
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK) {
        struct slice bytes;
        blockq_status status = blockq_reader_read(reader, &bytes.data, &bytes.size);
        if (stop_requested()) {
            return stop_exit_code();
        }
        if (status == BLOCKQ_GAP) {
            report_note("%s", blockq_reader_message(reader));
        } else if (bytes.size == 0) {
            return source_check(reader, status);
        } else {
            code = consume(context, bytes);
        }
    }
    return code;
}

static void interrupt_if_stopped(void *reader)
{
    if (stop_requested()) {
        blockq_reader_interrupt(reader);
    }
}

enum exit_code source_read_all(blockq_reader *reader, source_consumer consume, void *context)
{
    struct ticker watchdog;
    enum exit_code code = watchdog_start(&watchdog, interrupt_if_stopped, reader);
    if (code == EXIT_OK) {
        code = read_all(reader, consume, context);
        ticker_stop(&watchdog);
    }
    return code;
}

/* ---- The destination ------------------------------------------------------------------------- */

enum exit_code destination_check(const blockq_writer *writer, blockq_status status)
{
    return status == BLOCKQ_OK ? EXIT_OK : broker_failure(status, blockq_writer_message(writer));
}

static enum exit_code set_number(blockq_writer *writer, blockq_writer_number setting,
                                 uint64_t number)
{
    return destination_check(writer, blockq_writer_set_number(writer, setting, number));
}

static enum exit_code set_mode(blockq_writer *writer, struct destination destination)
{
    if (!destination.append->given) {
        return set_number(writer, BLOCKQ_WRITER_MODE,
                          destination.beside->given ? BLOCKQ_MODE_BESIDE : BLOCKQ_MODE_REPLACE);
    }
    if (destination.beside->given || destination.if_version->given) {
        return report_failure(EXIT_USAGE,
                              "--append makes no version, so it takes no --beside or --if-version");
    }
    return set_number(writer, BLOCKQ_WRITER_MODE, BLOCKQ_MODE_APPEND);
}

static enum exit_code set_guard(blockq_writer *writer, struct slice text)
{
    uint64_t version = BLOCKQ_NO_VERSION;
    if (!slice_is_word(text, "none") &&
        !(text_to_number(text, &version) && version <= VERSION_MAX)) {
        return report_failure(EXIT_USAGE, "--if-version takes a version or 'none', not '%s'",
                              text_excerpt(text).text);
    }
    return set_number(writer, BLOCKQ_WRITER_IF_VERSION, version);
}

enum exit_code destination_prepare(const struct invocation *call, struct destination destination,
                                   blockq_writer **writer)
{
    *writer = blockq_writer_new(call->client, destination.name);
    enum exit_code code = *writer != NULL ? set_mode(*writer, destination) : report_no_memory();
    if (code == EXIT_OK && destination.if_version->given) {
        code = set_guard(*writer, slice_of(destination.if_version->text));
    }
    if (code == EXIT_OK && destination.version->given) {
        code = set_number(*writer, BLOCKQ_WRITER_VERSION, destination.version->number);
    }
    return code;
}

enum exit_code destination_confirm(const struct invocation *call, struct destination destination,
                                   struct backlog *backlog)
{
    *backlog = (struct backlog){0};
    if (destination.append->given || destination.beside->given) {
        return EXIT_OK;
    }
    enum exit_code code = backlog_find(call->client, destination.name, backlog);

    /* Whoever names the version to replace knows that there is one. */
    bool is_meant = destination.yes->given || destination.if_version->given;
    return code != EXIT_OK || is_meant ? code : backlog_confirm(backlog, destination.alternative);
}

static enum exit_code set_pair(blockq_writer *writer, struct pair pair)
{
    char *key = strndup(pair.key.data, pair.key.size);
    if (key == NULL) {
        return report_no_memory();
    }
    blockq_status status = blockq_writer_set_meta(writer, key, pair.value);
    free(key);
    return destination_check(writer, status);
}

enum exit_code destination_set_pairs(blockq_writer *writer, char *const *pairs)
{
    char *const *words = pairs;
    enum exit_code code = EXIT_OK;
    while (code == EXIT_OK && *words != NULL) {
        /* A second file name must not be mistaken for a property. */
        if (strchr(*words, '=') == NULL) {
            return report_failure(EXIT_USAGE, "unexpected argument '%s'; a property is KEY=VALUE",
                                  *words);
        }
        struct pair pair;
        code = pair_take(&words, &pair);
        if (code == EXIT_OK) {
            code = set_pair(writer, pair);
        }
    }
    if (code == EXIT_OK) {
        settings_warn_of_properties(pairs);
    }
    return code;
}
