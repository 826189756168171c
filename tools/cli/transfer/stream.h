/*
 * The source that get, cat and cp read, and the destination that put and cp write: their shared
 * options, and a reader or writer that is set from them. All of these report their failures.
 */
#ifndef TOOLS_CLI_TRANSFER_STREAM_H
#define TOOLS_CLI_TRANSFER_STREAM_H

#include "common/slice.h"
#include "tools/cli/queue/state.h"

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

/* A reader of the first operand, set from that many of the options. Free it even if this fails. */
enum exit_code source_prepare(const struct invocation *call, size_t option_count,
                              blockq_reader **reader);

enum exit_code source_check(const blockq_reader *reader, blockq_status status);

typedef enum exit_code (*source_consumer)(void *context, struct slice bytes);

/* Hands all bytes to the consumer. A stop signal ends it with its exit code, and no message. */
enum exit_code source_read_all(blockq_reader *reader, source_consumer consume, void *context);

#define SPEC_APPEND .name = "append", .letter = 'a', .help = "add to the current version"

#define SPEC_BESIDE .name = "beside", .help = "keep the earlier versions too"

#define SPEC_YES_REPLACE .name = "yes", .letter = 'y', .help = "do not ask before replacing a queue"

struct destination {
    const char *name;
    const struct option_value *append;
    const struct option_value *beside;
    const struct option_value *if_version;
    const struct option_value *version; /* to append to */
    const struct option_value *yes;
    const char *alternative; /* the command that adds to a queue */
};

/* Free the writer even if this fails. */
enum exit_code destination_prepare(const struct invocation *call, struct destination destination,
                                   blockq_writer **writer);

/* Finds the records of a queue that would be replaced, and at a terminal asks whether to go on. */
enum exit_code destination_confirm(const struct invocation *call, struct destination destination,
                                   struct backlog *backlog);

enum exit_code destination_check(const blockq_writer *writer, blockq_status status);

/* Sets a property for each KEY=VALUE. */
enum exit_code destination_set_pairs(blockq_writer *writer, char *const *pairs);

#endif
