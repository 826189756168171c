/*
 * A command as data. Parsing, checking, --help, the man page and the completions all come from its
 * descriptor, so a handler sees only values that are in range. table.c lists the descriptors.
 */
#ifndef TOOLS_CLI_ARGUMENTS_COMMAND_H
#define TOOLS_CLI_ARGUMENTS_COMMAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "client/blockq.h"
#include "common/bounds.h"
#include "common/slice.h"
#include "tools/cli/terminal/exit_code.h"

#define COMMAND_OPTIONS_MAX  24
#define COMMAND_EXAMPLES_MAX 6
#define OPTION_REPEATS_MAX   ATTRIBUTES_MAX
#define OPERANDS_ANY         SIZE_MAX

enum option_kind {
    OPTION_FLAG,
    OPTION_TEXT,
    OPTION_PATH,
    OPTION_CHOICE,
    OPTION_NUMBER,
    OPTION_DURATION, /* read as milliseconds */
    OPTION_SIZE,     /* read as bytes */
    OPTION_TIME,     /* read as a commit time, in microseconds since 1970 */
};

struct option_spec {
    const char *name; /* without the dashes */
    char letter;      /* the short form, or 0 */
    enum option_kind kind;
    const char *placeholder;    /* stands for the value in --help; each kind has a default */
    const char *fallback;       /* the default, as a user would type it, or NULL */
    uint64_t min;               /* of a number, duration or size */
    uint64_t max;               /* 0 is the most that the kind allows */
    const char *const *choices; /* ends with NULL */
    const char *help;
    bool repeats;          /* its values go to `repeated`; a command has at most one such option */
    blockq_option forward; /* the library's option that gets the value (see `forwarded`), or 0 */
};

struct option_value {
    bool given;       /* on the command line */
    const char *text; /* as typed, else the fallback, else NULL */
    uint64_t number;  /* a number, milliseconds, bytes, a choice's index, or 1 for a flag; else 0 */
};

/* Options that go before or after a command's name. All but --shard and --stale are universal. */
enum common_option {
    COMMON_CONFIG,
    COMMON_ADDRESS,
    COMMON_CA,
    COMMON_TOKEN_FILE,
    COMMON_CLIENT_CERT,
    COMMON_CLIENT_KEY,
    COMMON_SERVER_NAME,
    COMMON_PLAINTEXT,
    COMMON_RETRY_FOR,
    COMMON_SHARD,
    COMMON_STALE,
    COMMON_JSON,
    COMMON_HELP,
    COMMON_OPTION_COUNT,
};

/* A command line, parsed. Its strings live as long as the process. */
struct invocation {
    const struct command *command;
    struct option_value options[COMMAND_OPTIONS_MAX]; /* in the table's order; see option_of */
    struct option_value common[COMMON_OPTION_COUNT];
    const char *repeated[OPTION_REPEATS_MAX];
    size_t repeated_count;
    blockq_client *client;     /* set up from the common options; its first request connects it */
    blockq_options *forwarded; /* the options with a `forward`; what a handler adds stays in them */
    const char *shard;         /* that an action of shards.h is being run on, or NULL */
    bool json;
    char **operands; /* ends with NULL; all that follows `--` is an operand */
    size_t operand_count;
    size_t operands_before_dashes; /* operand_count if there was no `--` */
};

/* One of the command's own options, by its long name. NULL if the command has no such option. */
const struct option_value *option_find(const struct invocation *call, const char *name);

/* The same for an option that the command has, which is asserted, and the fields of its value. */
const struct option_value *option_of(const struct invocation *call, const char *name);
bool option_given(const struct invocation *call, const char *name);
const char *option_text(const struct invocation *call, const char *name);
uint64_t option_number(const struct invocation *call, const char *name);

struct example {
    const char *purpose;
    const char *line;
};

struct command {
    const char *name;        /* a subcommand has two words, as in "zone set" */
    const char *summary;     /* a few words for the list of commands */
    const char *description; /* paragraphs with "\n\n" between; --help wraps them */

    /*
     * What follows the name, such as "QUEUE [FILE...]". Up to its first option, it also says how
     * many operands are accepted: one in brackets may be left out, and "..." allows any number.
     * A command without operands leaves it out, and so does a parent.
     */
    const char *usage;

    size_t operands_max; /* if not 0, it replaces the limit of the usage */

    const struct option_spec *options;
    size_t option_count;
    struct example examples[COMMAND_EXAMPLES_MAX];

    /* Other commands refuse --shard and --stale, rather than ignore them or act on stale data. */
    bool takes_shard;
    bool takes_stale;

    /* A parent command has these, ending with NULL, in place of options, examples and `run`. */
    const struct command *const *subcommands;

    /* Reports its own failure (report.h), and never exits. */
    enum exit_code (*run)(const struct invocation *call);
};

/* For a descriptor: all of the options in a table, so that the count cannot be another table's. */
#define WITH_OPTIONS(table) .options = (table), .option_count = COUNT_OF(table)

/*
 * Options that several commands take, so that they are spelled and bounded alike. Each is the
 * inside of an option_spec's initialiser. Those without a help text need one.
 */
#define SPEC_YES .name = "yes", .letter = 'y', .help = "do not ask"

#define SPEC_AT                                                                                    \
    .name = "at", .kind = OPTION_TIME, .help = "as it stood at this time",                         \
    .forward = BLOCKQ_OPTION_AT_US

#define SPEC_ENCODING .name = "encoding", .kind = OPTION_TEXT, .placeholder = "NAME"

#define SPEC_FORMAT .name = "format", .letter = 'f', .kind = OPTION_CHOICE

#define SPEC_BLOCK_SIZE .name = "block-size", .kind = OPTION_SIZE, .min = 1, .max = BLOCK_BYTES_MAX

#define SPEC_KEY .name = "key", .kind = OPTION_TEXT, .placeholder = "NAME"

#define SPEC_ID .kind = OPTION_NUMBER, .placeholder = "ID"

#define SPEC_SOME_VERSION .kind = OPTION_NUMBER, .max = VERSION_MAX

#define SPEC_VERSION_NUMBER .name = "version", SPEC_SOME_VERSION, .forward = BLOCKQ_OPTION_VERSION

#define SPEC_VERSION SPEC_VERSION_NUMBER, .help = "this version, in place of the current one"

#define SPEC_QUEUE_VERSION SPEC_VERSION_NUMBER, .help = "only this version of the queue"

#define SPEC_COUNT                                                                                 \
    .name = "count", .letter = 'n', .kind = OPTION_NUMBER, .min = 1, .forward = BLOCKQ_OPTION_COUNT

#define SPEC_TTL .name = "ttl", .kind = OPTION_DURATION, .min = 1, .forward = BLOCKQ_OPTION_TTL_MS

#define SPEC_FROM_NAME                                                                             \
    .name = "from", .kind = OPTION_TEXT, .placeholder = "NAME",                                    \
    .help = "only names from this one on", .forward = BLOCKQ_OPTION_FROM

#define SPEC_TO_NAME                                                                               \
    .name = "to", .kind = OPTION_TEXT, .placeholder = "NAME",                                      \
    .help = "only names before this one", .forward = BLOCKQ_OPTION_TO

#define SPEC_FROM_ID                                                                               \
    .name = "from", SPEC_ID, .help = "only blocks from this id on", .forward = BLOCKQ_OPTION_FROM

#define SPEC_TO_ID                                                                                 \
    .name = "to", SPEC_ID, .help = "only blocks before this id", .forward = BLOCKQ_OPTION_TO

#define SPEC_IF_VERSION                                                                            \
    .name = "if-version", .kind = OPTION_TEXT, .placeholder = "N",                                 \
    .forward = BLOCKQ_OPTION_IF_VERSION

#define SPEC_PURGE .name = "purge", .help = "erase it from history and from the disk, too"

/* It needs store/segment/format.h. */
#define SPEC_OFFSET_BITS                                                                           \
    .name = "offset-bits", .kind = OPTION_NUMBER, .min = OFFSET_BITS_MIN, .max = OFFSET_BITS_MAX,  \
    .fallback = "42", .help = "how addresses are split; see 'blockq segment bits'"

#endif
