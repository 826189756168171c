/* Reads one value as its spec describes it. */
#ifndef TOOLS_CLI_FRAME_OPTION_H
#define TOOLS_CLI_FRAME_OPTION_H

#include "common/status.h"
#include "tools/cli/frame/command.h"

/* Sets the value's text and number. A failure's message leaves naming the option to the caller. */
enum status option_read(const struct option_spec *spec, const char *text,
                        struct option_value *value, struct error *error);

/* What stands for the value in help, such as "DURATION". Empty for a flag. */
const char *option_placeholder(const struct option_spec *spec);

#define CHOICES_TEXT_SIZE 160

struct choices_text {
    char text[CHOICES_TEXT_SIZE];
};

/* "red, green or blue". */
struct choices_text option_choices(const struct option_spec *spec);

#endif
