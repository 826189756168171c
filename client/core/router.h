/*
 * A client's outstanding requests, in order. For a single broker they all take one pipeline; in a
 * cluster there is one for each goal. Nothing here blocks.
 *
 * Only the pipeline of the oldest request is read and watched. The others are written to, and their
 * answers wait in their sockets.
 */
#ifndef CLIENT_CORE_ROUTER_H
#define CLIENT_CORE_ROUTER_H

#include "client/cluster/span.h"
#include "client/core/pipeline.h"

struct lane {
    struct lane *next;
    struct goal goal;
    struct pipeline pipeline;
};

/* It must stay where it is. */
struct router {
    struct bearings bearings;
    unsigned generation; /* of the atlas, when the requests under way were given their lanes */
    struct lane first;
    struct lane *lanes;      /* `first`, and after it those that were added */
    struct pipeline *latest; /* that was advanced */
    bool was_connected;      /* for the lanes to come */

    struct exchange *oldest;
    struct exchange *newest;
    struct exchange *held; /* the first that has no lane yet */
    size_t count;
    struct span span; /* of the oldest request, if that is a listing */
};

/* Takes a zeroed struct. */
void router_init(struct router *router);
void router_free(struct router *router);

/* Has a new router wait for a broker as if it had lost one. */
void router_assume_connected(struct router *router);

/* Takes a finished request, whatever the outcome. */
blockq_status router_add(struct router *router, blockq_request *request, struct failure *failure);

/* These are as a pipeline's. */
blockq_status router_advance(struct router *router, blockq_reply **reply, struct failure *failure);
void router_nudge(struct router *router);
bool router_is_sent(const struct router *router);
uint64_t router_watch(const struct router *router, struct pollfd *watch);

/* How many outstanding requests there are up to the last write that a broker may have run. */
size_t router_count_in_doubt(const struct router *router);

/* Drops the requests and the connections. */
void router_clear(struct router *router);

#endif
