/* Runs a bulk command, which may take long, so that it can be stopped and continued. */
#ifndef TOOLS_CLI_FILES_BULK_H
#define TOOLS_CLI_FILES_BULK_H

#include "tools/cli/frame/command.h"

/* Both take the request, and report a failure. */

/* For a command that is simply run again to do the rest. Gives the count that it replies with. */
enum exit_code bulk_call(const struct invocation *call, blockq_request *request, uint64_t *count);

/* A command that appends blocks to another name, and needs its KEY to do only the rest. */
struct bulk_transfer {
    const char *from;
    const char *to;
    const char *verb;               /* for the result, such as "copied" */
    const struct option_value *key; /* the --key option; without it, a key is made up */
    uint64_t blocks;                /* set by the call */
};

/* Also prints the result. */
enum exit_code bulk_transfer(const struct invocation *call, blockq_request *request,
                             struct bulk_transfer *transfer);

#endif
