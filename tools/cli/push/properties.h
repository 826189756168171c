/*
 * The priority, group and attributes with which each record is pushed. What the command line gives
 * replaces what an envelope has.
 */
#ifndef TOOLS_CLI_PUSH_PROPERTIES_H
#define TOOLS_CLI_PUSH_PROPERTIES_H

#include "common/records/envelope.h"
#include "tools/cli/arguments/command.h"

struct properties {
    bool are_given; /* any of them, on the command line */
    const struct option_value *priority;
    const char *group;        /* or NULL */
    const char *group_by;     /* or NULL */
    struct buffer attributes; /* as attributes.h encodes them */

    struct buffer found_group;
    blockq_options *options;
};

/* Takes a zeroed struct, which must be freed even if this fails. A bad option is reported. */
enum exit_code properties_init(struct properties *properties, const struct invocation *call);
void properties_free(struct properties *properties);

/* The options for the record, which last until the next call. */
enum status properties_choose(struct properties *properties, struct slice record,
                              const struct envelope *envelope, const blockq_options **options,
                              struct error *error);

#endif
