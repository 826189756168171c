/*
 * A client's outstanding requests, in order. For a single broker they all take one pipeline; in a
 * cluster there is one for each destination. Nothing here blocks.
 *
 * Only the pipeline of the oldest request is read and watched. The others are written to, and their
 * answers wait in their sockets.
 */
#ifndef CLIENT_DISPATCH_ROUTER_H
#define CLIENT_DISPATCH_ROUTER_H

#include "client/dispatch/listing.h"

/* It must stay where it is. */
struct router {
    struct dial_context context;
    unsigned generation;     /* of the shard map by which the requests were given their pipelines */
    struct pipeline first;   /* its `next` leads to those that were added */
    struct pipeline *latest; /* that was advanced */
    bool was_connected;      /* for the pipelines to come */

    struct pending *oldest;
    struct pending *newest;
    struct pending *held; /* the first that has no pipeline yet */
    size_t count;
    struct listing listing; /* of the oldest request, if that is a listing */
};

/* Takes a zeroed struct. */
void router_init(struct router *router);
void router_free(struct router *router);

/* Gives a new router's first connection the time of a reconnect. */
void router_assume_connected(struct router *router);

/* Takes a finished request, whatever the outcome. */
blockq_status router_add(struct router *router, blockq_request *request, struct failure *failure);

/* These do for all pipelines what pipeline.h describes. */
blockq_status router_advance(struct router *router, uint64_t deadline_ms, blockq_reply **reply,
                             struct failure *failure);
void router_write(struct router *router);
bool router_is_sent(const struct router *router);
uint64_t router_watch(const struct router *router, struct pollfd *watch);

/* How many outstanding requests there are up to the last write that a broker may have run. */
size_t router_count_in_doubt(const struct router *router);

/* Drops the requests and the connections. */
void router_clear(struct router *router);

#endif
