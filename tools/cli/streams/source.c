#include "tools/cli/streams/source.h"

#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/report.h"
#include "tools/cli/frame/stop.h"
#include "tools/cli/frame/watchdog.h"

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

static enum exit_code pour(blockq_reader *reader, source_consumer consume, void *context)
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

enum exit_code source_pour(blockq_reader *reader, source_consumer consume, void *context)
{
    struct ticker watchdog;
    enum exit_code code = watchdog_start(&watchdog, interrupt_if_stopped, reader);
    if (code == EXIT_OK) {
        code = pour(reader, consume, context);
        ticker_stop(&watchdog);
    }
    return code;
}
