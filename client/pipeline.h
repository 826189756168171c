/*
 * The outstanding requests, in order, across any number of connections: this is where the library
 * reconnects, and decides what to resend. Nothing here blocks.
 */
#ifndef CLIENT_PIPELINE_H
#define CLIENT_PIPELINE_H

#include "client/connection.h"

struct exchange;

/* A zeroed struct with `settings` filled in is an empty pipeline. It must stay where it is. */
struct pipeline {
    struct settings settings;
    struct connection connection;

    struct exchange *oldest;
    struct exchange *newest;
    struct exchange *unstaged; /* the first that this connection has not been given */
    size_t count;
    bool is_stuck; /* nothing can happen until what pipeline_watch names does */

    bool was_connected;
    unsigned losses; /* in the present outage, which lasts until a request is answered */
    uint64_t outage_began_ms;
    uint64_t retry_ms;
    struct failure loss; /* the latest */
};

/* Takes a finished request, whatever the outcome. */
blockq_status pipeline_add(struct pipeline *pipeline, blockq_request *request,
                           struct failure *failure);

/* Does what can be done, and gives the oldest request's outcome or AGAIN. There must be one. */
blockq_status pipeline_advance(struct pipeline *pipeline, blockq_reply **reply,
                               struct failure *failure);

/* Writes what it can without waiting. A failure is left for pipeline_advance to meet. */
void pipeline_nudge(struct pipeline *pipeline);

/* Whether every outstanding request is written to the present connection. */
bool pipeline_is_sent(const struct pipeline *pipeline);

/* Fills in what to wait for, and returns the deadline of that wait. */
uint64_t pipeline_watch(const struct pipeline *pipeline, struct pollfd *watch);

/* Drops the requests and the connection. */
void pipeline_clear(struct pipeline *pipeline);

#endif
