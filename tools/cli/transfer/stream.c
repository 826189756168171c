#include "tools/cli/transfer/stream.h"

#include <stdlib.h>

#include "common/text.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/queue/settings.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

/* ---- The source ------------------------------------------------------------------------------ */

static const struct {
    const char *option;
    blockq_reader_number setting;
} READER_SETTINGS[] = {
    {"version", BLOCKQ_READER_VERSION}, {"at", BLOCKQ_READER_AT_US},
    {"from", BLOCKQ_READER_FROM},       {"to", BLOCKQ_READER_TO},
    {"offset", BLOCKQ_READER_OFFSET},   {"length", BLOCKQ_READER_LENGTH},
    {"text", BLOCKQ_READER_TEXT},       {"follow", BLOCKQ_READER_FOLLOW},
};

enum exit_code source_check(const blockq_reader *reader, blockq_status status)
{
    return status == BLOCKQ_OK ? EXIT_OK : broker_failure(status, blockq_reader_message(reader));
}

enum exit_code source_prepare(const struct invocation *call, blockq_reader **reader)
{
    *reader = blockq_reader_new(call->client, call->operands[0]);
    if (*reader == NULL) {
        return report_no_memory();
    }
    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; status == BLOCKQ_OK && i < COUNT_OF(READER_SETTINGS); i++) {
        const struct option_value *value = option_find(call, READER_SETTINGS[i].option);
        if (value != NULL && value->given) {
            status = blockq_reader_set_number(*reader, READER_SETTINGS[i].setting, value->number);
        }
    }
    const struct option_value *encoding = option_find(call, "encoding");
    if (status == BLOCKQ_OK && encoding != NULL && encoding->given) {
        status = blockq_reader_set_encoding(*reader, encoding->text);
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

enum exit_code source_read_all(blockq_reader *reader, source_consumer consume, void *context)
{
    struct watchdog watchdog = {.reader = reader};
    enum exit_code code = watchdog_start(&watchdog);
    if (code == EXIT_OK) {
        code = read_all(reader, consume, context);
        watchdog_stop(&watchdog);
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

static enum exit_code set_mode(const struct invocation *call, blockq_writer *writer)
{
    if (!option_given(call, "append")) {
        return set_number(writer, BLOCKQ_WRITER_MODE,
                          option_given(call, "beside") ? BLOCKQ_MODE_BESIDE : BLOCKQ_MODE_REPLACE);
    }
    if (option_given(call, "beside") || option_given(call, "if-version")) {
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

enum exit_code destination_prepare(const struct invocation *call, const char *name,
                                   const struct option_value *version, blockq_writer **writer)
{
    *writer = blockq_writer_new(call->client, name);
    enum exit_code code = *writer != NULL ? set_mode(call, *writer) : report_no_memory();
    if (code == EXIT_OK && option_given(call, "if-version")) {
        code = set_guard(*writer, slice_of(option_text(call, "if-version")));
    }
    if (code == EXIT_OK && version->given) {
        code = set_number(*writer, BLOCKQ_WRITER_VERSION, version->number);
    }
    return code;
}

enum exit_code destination_confirm(const struct invocation *call, const char *name,
                                   const char *alternative, struct backlog *backlog)
{
    *backlog = (struct backlog){0};
    if (option_given(call, "append") || option_given(call, "beside")) {
        return EXIT_OK;
    }
    enum exit_code code = backlog_find(call->client, name, backlog);

    /* Whoever names the version to replace knows that there is one. */
    bool is_meant = option_given(call, "yes") || option_given(call, "if-version");
    return code != EXIT_OK || is_meant ? code : backlog_confirm(backlog, alternative);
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
