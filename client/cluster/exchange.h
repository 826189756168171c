/* A request on its way to an outcome. */
#ifndef CLIENT_CLUSTER_EXCHANGE_H
#define CLIENT_CLUSTER_EXCHANGE_H

#include "client/cluster/route.h"

struct pipeline;

struct exchange {
    blockq_request *request;
    struct route route;

    /* The router's. */
    struct exchange *later;
    struct pipeline *pipeline; /* NULL while it is held back */

    /* The pipeline's. */
    struct exchange *next;
    unsigned attempts;   /* that may have run */
    unsigned unanswered; /* attempts whose broker got all of it, and went away */
    uint64_t first_attempt_ms;
    uint64_t end_bytes;  /* where it ends in the connection's output */
    size_t replies_left; /* on this connection */
    bool abandoned;      /* it will get no answer */
};

/* Whether it is a write that a broker may have run. */
static inline bool exchange_may_have_written(const struct exchange *exchange)
{
    return exchange->attempts > 0 && exchange->request->traits.effect != EFFECT_NONE;
}

static inline struct route exchange_route(struct exchange *exchange)
{
    if (exchange->route.reach == REACH_UNKNOWN) {
        exchange->route = route_of(exchange->request);
    }
    return exchange->route;
}

#endif
