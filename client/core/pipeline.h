/*
 * Requests in order, across any number of connections, each made to the broker that the oldest
 * needs: this is where the library reconnects, and decides what to resend. Nothing here blocks.
 */
#ifndef CLIENT_CORE_PIPELINE_H
#define CLIENT_CORE_PIPELINE_H

#include "client/cluster/exchange.h"
#include "client/cluster/scout.h"

struct blockq_event {
    blockq_event_kind kind;
    const char *address;
    blockq_status status;
    const char *message;
    uint64_t delay_ms;
};

/* It owns no exchange, and must stay where it is. */
struct pipeline {
    struct bearings *bearings;
    struct connection connection;
    struct course course;
    struct scout scout;

    struct exchange *oldest;
    struct exchange *newest;
    struct exchange *unstaged; /* the first that this connection has not been given */
    size_t count;
    bool is_stuck; /* nothing can happen until what pipeline_watch names does */

    bool was_connected;
    bool was_logged_in; /* and has not been refused for good since */
    unsigned stalls;    /* connections replaced for a lease's sake since the last answer */
    unsigned losses;    /* in the present outage, which lasts until a request is answered */
    uint64_t outage_began_ms;
    uint64_t retry_ms;
    struct failure loss;    /* the latest */
    struct failure refusal; /* the outage's first failure to log in; OK if there was none */
    uint64_t refused_ms;
    struct address lost_address; /* of the latest connection that ended without an answer */
};

/* Takes a zeroed struct. */
void pipeline_init(struct pipeline *pipeline, struct bearings *bearings);

/* The exchange must live until it has its outcome. */
void pipeline_add(struct pipeline *pipeline, struct exchange *exchange);

/* Does what can be done, and gives the oldest request's outcome or AGAIN. There must be one. */
blockq_status pipeline_advance(struct pipeline *pipeline, blockq_reply **reply,
                               struct failure *failure);

/* Writes what it can without waiting. A failure is left for pipeline_advance to meet. */
void pipeline_nudge(struct pipeline *pipeline);

/* Whether every outstanding request is written to the present connection. */
bool pipeline_is_sent(const struct pipeline *pipeline);

/* Fills in what to wait for, and returns the deadline of that wait. */
uint64_t pipeline_watch(const struct pipeline *pipeline, struct pollfd *watch);

/* Lets go of the requests, none of which may be on the wire. */
void pipeline_give_back(struct pipeline *pipeline);

/* Lets go of the requests, and closes the connection. */
void pipeline_clear(struct pipeline *pipeline);

#endif
