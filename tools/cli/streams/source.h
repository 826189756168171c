/* The reading side of get, cat and cp: their shared options, and a reader that is set from them. */
#ifndef TOOLS_CLI_STREAMS_SOURCE_H
#define TOOLS_CLI_STREAMS_SOURCE_H

#include "common/slice.h"
#include "tools/cli/files/options.h"

/* A command's options begin with these: cp takes those that choose blocks, and the others all. */
enum {
    SOURCE_VERSION,
    SOURCE_AT,
    SOURCE_FROM,
    SOURCE_TO,
    SOURCE_BLOCK_OPTION_COUNT,

    SOURCE_OFFSET = SOURCE_BLOCK_OPTION_COUNT,
    SOURCE_LENGTH,
    SOURCE_TEXT,
    SOURCE_ENCODING,
    SOURCE_OPTION_COUNT,
};

/* clang-format off */
#define SOURCE_BLOCK_SPECS                                                                         \
    [SOURCE_VERSION] = {SPEC_VERSION},                                                             \
    [SOURCE_AT] = {SPEC_AT},                                                                       \
    [SOURCE_FROM] = {SPEC_FROM_ID},                                                                \
    [SOURCE_TO] = {SPEC_TO_ID}

#define SOURCE_SPECS                                                                               \
    SOURCE_BLOCK_SPECS,                                                                            \
    [SOURCE_OFFSET] = {.name = "offset",                                                           \
                       .kind = OPTION_SIZE,                                                        \
                       .help = "leave out this many stored bytes"},                                \
    [SOURCE_LENGTH] = {.name = "length",                                                           \
                       .kind = OPTION_SIZE,                                                        \
                       .help = "read at most this many stored bytes"},                             \
    [SOURCE_TEXT] = {.name = "text", .help = "convert from the file's encoding to UTF-8"},         \
    [SOURCE_ENCODING] = {.name = "encoding",                                                       \
                         .kind = OPTION_TEXT,                                                      \
                         .placeholder = "NAME",                                                    \
                         .help = "the same, from this encoding, whatever the file says"}
/* clang-format on */

/* All of these report their failures. */

/* A reader of the first operand, set from that many of the options. Free it even if this fails. */
enum exit_code source_prepare(const struct invocation *call, size_t option_count,
                              blockq_reader **reader);

enum exit_code source_check(const blockq_reader *reader, blockq_status status);

typedef enum exit_code (*source_consumer)(void *context, struct slice bytes);

/* Hands all bytes to the consumer. A stop signal ends it with that signal's code, and no message.
 */
enum exit_code source_pour(blockq_reader *reader, source_consumer consume, void *context);

#endif
