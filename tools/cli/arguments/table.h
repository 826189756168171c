/* Every command, and the options that they share. */
#ifndef TOOLS_CLI_ARGUMENTS_TABLE_H
#define TOOLS_CLI_ARGUMENTS_TABLE_H

#include "tools/cli/arguments/command.h"

#define SECTION_COMMANDS_MAX 15

/* Commands that --help and the man page list under one heading. */
struct section {
    const char *title;
    const struct command *commands[SECTION_COMMANDS_MAX + 1]; /* ends with NULL */
    const char *example;                                      /* whole lines for --help, or NULL */
};

/* The main job comes first. Ends with a NULL title. */
extern const struct section SECTIONS[];

extern const struct option_spec COMMON_OPTIONS[COMMON_OPTION_COUNT];

/* Whether a command's name comes next: after one such as `zone`, or for NULL, after `blockq`. */
bool table_is_parent(const struct command *command);

/* The commands that can come next. Count up from 0 until it gives NULL. */
const struct command *table_child(const struct command *parent, size_t index);

/* Whether all commands take the option, and whether this one does. */
bool table_is_universal(enum common_option option);
bool table_takes(const struct command *command, enum common_option option);

/* What follows the name in a line of usage. It may be empty. */
const char *table_usage(const struct command *command);

/* The name, without that of its parent. */
const char *table_last_word(const struct command *command);

#endif
