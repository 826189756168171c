/* A listing or a search across shards. It asks each leader over a link, even this broker. */
#ifndef BROKER_FORWARD_LISTING_H
#define BROKER_FORWARD_LISTING_H

#include "broker/call/command.h"
#include "store/model/rows/name.h"

/* Whether the call, whose arguments are parsed, is to run its command's `run_across`. */
bool listing_spans_shards(const struct call *call);

/* That function, for a command with a `listing`. */
void listing_run(struct call *call);

/*
 * Appends the names, each with a NUL, of one page of queues from `from` on. `next` is empty after
 * the last page. False if the call has failed, or must run again, with the same arguments.
 */
bool listing_find_queues(struct call *call, struct slice from, struct buffer *names,
                         struct name *next);

#endif
