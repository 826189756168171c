/*
 * The source that get, cat and cp read, and the destination that put and cp write: their shared
 * options, and a reader or writer that is set from them. All of these report their failures.
 */
#ifndef TOOLS_CLI_TRANSFER_STREAM_H
#define TOOLS_CLI_TRANSFER_STREAM_H

#include "common/slice.h"
#include "tools/cli/queue/state.h"

/* clang-format off */
/* The options that choose a source's blocks, and those that choose and convert its bytes. */
#define SOURCE_BLOCK_SPECS {SPEC_VERSION}, {SPEC_AT}, {SPEC_FROM_ID}, {SPEC_TO_ID}

#define SOURCE_BYTE_SPECS                                                                          \
    {.name = "offset", .kind = OPTION_SIZE, .help = "leave out this many stored bytes"},           \
    {.name = "length", .kind = OPTION_SIZE, .help = "read at most this many stored bytes"},        \
    {.name = "text", .help = "convert from the file's encoding to UTF-8"},                         \
    {SPEC_ENCODING, .help = "the same, from this encoding, whatever the file says"}
/* clang-format on */

/* A reader of the first operand, set from the options. Free it even if this fails. */
enum exit_code source_prepare(const struct invocation *call, blockq_reader **reader);

enum exit_code source_check(const blockq_reader *reader, blockq_status status);

typedef enum exit_code (*source_consumer)(void *context, struct slice bytes);

/* Hands all bytes to the consumer. A stop signal ends it with its exit code, and no message. */
enum exit_code source_read_all(blockq_reader *reader, source_consumer consume, void *context);

#define SPEC_APPEND .name = "append", .letter = 'a', .help = "add to the current version"

#define SPEC_BESIDE .name = "beside", .help = "keep the earlier versions too"

#define SPEC_YES_REPLACE .name = "yes", .letter = 'y', .help = "do not ask before replacing a queue"

/*
 * A writer of the name, set from --append, --beside, --if-version and the option that names the
 * version to append to. Free it even if this fails.
 */
enum exit_code destination_prepare(const struct invocation *call, const char *name,
                                   const struct option_value *version, blockq_writer **writer);

/* Does backlog_find if the name is to be replaced, and then, without --yes, backlog_confirm. */
enum exit_code destination_confirm(const struct invocation *call, const char *name,
                                   const char *alternative, struct backlog *backlog);

enum exit_code destination_check(const blockq_writer *writer, blockq_status status);

/* Sets a property for each KEY=VALUE. */
enum exit_code destination_set_pairs(blockq_writer *writer, char *const *pairs);

#endif
