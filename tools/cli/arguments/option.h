/* The values on a command line: those of options, points in time, and KEY=VALUE operands. */
#ifndef TOOLS_CLI_ARGUMENTS_OPTION_H
#define TOOLS_CLI_ARGUMENTS_OPTION_H

#include "common/units.h"
#include "tools/cli/arguments/command.h"

/* Sets the value's text and number. A failure's message leaves naming the option to the caller. */
enum status option_read(const struct option_spec *spec, const char *text,
                        struct option_value *value, struct error *error);

/* A duration, a size or else a plain number, in a form that option_read takes. */
struct quantity option_show(enum option_kind kind, uint64_t number);

/* What stands for the value in help, such as "DURATION". Empty for a flag. */
const char *option_placeholder(const struct option_spec *spec);

#define HELP_TEXT_SIZE 512

struct help_text {
    char text[HELP_TEXT_SIZE];
};

/* Its help, with its choices and its default. */
struct help_text option_help(const struct option_spec *spec);

#define TIMESTAMP_TEXT_SIZE 48

struct timestamp_text {
    char text[TIMESTAMP_TEXT_SIZE];
};

/* In UTC and exact, so that it reads back: "2026-01-01T12:30:05.250000Z". */
struct timestamp_text timestamp_text(uint64_t time_us);

/* An operand of the form KEY=VALUE, which may also be written as two words. */
struct pair {
    struct slice key;
    const char *value;
};

/* Takes the next pair off the words, of which there must be one. A missing value is reported. */
enum exit_code pair_take(char *const **words, struct pair *pair);

/* Both add to a list of pairs among the options, and report a failure. */
enum exit_code pair_add(blockq_options *options, blockq_option list, struct pair pair);
enum exit_code pairs_add(blockq_options *options, blockq_option list, char *const *words);

#endif
