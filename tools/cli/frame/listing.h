/* Goes through the pages of a listing, one in memory at a time. */
#ifndef TOOLS_CLI_FRAME_LISTING_H
#define TOOLS_CLI_FRAME_LISTING_H

#include "tools/cli/frame/command.h"

struct listing {
    const char *items; /* the page's key for them, such as "files" */
    const char *from;  /* where the first page starts, or NULL */

    /* The request without FROM and COUNT. `previous` is the page before, or NULL. */
    blockq_request *(*request)(const struct invocation *call, const blockq_reply *previous);

    /* For listing_print. */
    const char *heading; /* may be NULL */
    const char *if_empty;
    enum exit_code code_if_empty;
    enum exit_code (*print_row)(const blockq_reply *item);
};

typedef enum exit_code (*listing_visitor)(const struct invocation *call, const blockq_reply *item,
                                          void *context);

/* Stops at the first failure, which is reported. The visitor may make calls of its own. */
enum exit_code listing_walk(const struct invocation *call, const struct listing *listing,
                            listing_visitor visit, void *context);

/* Prints each item as a row, or as JSON. */
enum exit_code listing_print(const struct invocation *call, const struct listing *listing);

#endif
