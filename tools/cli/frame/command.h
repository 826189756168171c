/*
 * A subcommand as data. Parsing, checking and --help all come from its descriptor, so a handler
 * sees only values that are in range. To add one: a file in tools/cli/commands/, and a row in
 * table.c.
 */
#ifndef TOOLS_CLI_FRAME_COMMAND_H
#define TOOLS_CLI_FRAME_COMMAND_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "client/blockq.h"
#include "tools/cli/frame/exit_code.h"

#define COMMAND_OPTIONS_MAX  24
#define COMMAND_EXAMPLES_MAX 6
#define OPERANDS_ANY         SIZE_MAX

enum option_kind {
    OPTION_FLAG,
    OPTION_TEXT,
    OPTION_PATH,
    OPTION_CHOICE,
    OPTION_NUMBER,
    OPTION_DURATION, /* read as milliseconds */
    OPTION_SIZE,     /* read as bytes */
    OPTION_TIME,     /* read as a commit time; see moment.h */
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
};

struct option_value {
    bool given;       /* on the command line; all that a flag has */
    const char *text; /* as typed, else the fallback, else NULL */
    uint64_t number;  /* a number, milliseconds, bytes or a choice's index; 0 without text */
};

/* The options that every command takes, before or after its name. */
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
    struct option_value options[COMMAND_OPTIONS_MAX]; /* indexed like the command's table */
    struct option_value common[COMMON_OPTION_COUNT];
    blockq_client *client; /* set up from the common options; its first request connects it */
    const char *shard;     /* that a job of shards.h is being run on, or NULL */
    bool json;
    char **operands; /* ends with NULL; all that follows `--` is an operand */
    size_t operand_count;
    size_t operands_before_dashes; /* operand_count if there was no `--` */
};

struct example {
    const char *purpose;
    const char *line;
};

struct command {
    const char *name;        /* a group's member has two words, as in "zone set" */
    const char *summary;     /* a few words for the list of commands */
    const char *usage;       /* what follows the name, such as "QUEUE [FILE...]" */
    const char *description; /* paragraphs with "\n\n" between; --help wraps them */
    size_t operands_min;
    size_t operands_max;
    const struct option_spec *options;
    size_t option_count;
    struct example examples[COMMAND_EXAMPLES_MAX];

    /* The others refuse --shard and --stale, rather than ignore them or act on what is past. */
    bool takes_shard;
    bool takes_stale;

    /* A group has these, ending with NULL, in place of options, examples and `run`. */
    const struct command *const *members;

    /* Reports its own failure (report.h), and never exits. */
    enum exit_code (*run)(const struct invocation *call);
};

#endif
