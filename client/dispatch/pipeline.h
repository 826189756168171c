/*
 * Sends requests in order and matches their replies, across any number of connections, each made to
 * the broker that the oldest request needs. Only pipeline_advance may block.
 *
 * When a connection is lost, each request that may safely run twice is resent on the next. Any
 * other, and all of them once the dialer gives up, is abandoned: its outcome is the connection's
 * failure, or IN_DOUBT if it is a write that a broker may have run.
 */
#ifndef CLIENT_DISPATCH_PIPELINE_H
#define CLIENT_DISPATCH_PIPELINE_H

#include "client/dispatch/silence.h"

/* A request that has no outcome yet. */
struct pending {
    blockq_request *request;

    /* The router's. */
    struct pending *later;     /* among all of the client's */
    struct pipeline *pipeline; /* NULL while it is held back */

    /* The pipeline's. */
    struct pending *next;
    unsigned attempts;   /* that may have run */
    unsigned unanswered; /* attempts whose broker got all of it, and went away */
    uint64_t first_attempt_ms;
    uint64_t end_bytes;  /* where it ends in the connection's output */
    size_t replies_left; /* on this connection */
    bool abandoned;      /* it will get no answer */
};

/* Whether it is a write that a broker may have run. */
static inline bool pending_may_have_written(const struct pending *pending)
{
    return pending->attempts > 0 && pending->request->traits.effect != EFFECT_NONE;
}

/* It does not own its requests, and must stay where it is. */
struct pipeline {
    struct pipeline *next;          /* in the router's list */
    struct destination destination; /* of the latest request that the router gave it */
    struct dialer dialer;
    struct silence silence;

    struct pending *oldest;
    struct pending *newest;
    struct pending *unsent; /* the first that this connection has not been given */
    size_t count;
    bool is_waiting; /* nothing can happen until what pipeline_watch names does */

    struct failure loss;         /* the latest */
    struct address lost_address; /* of the latest connection that ended without an answer */
};

/* Takes a zeroed struct. */
void pipeline_init(struct pipeline *pipeline, struct dial_context *context);

/* The request must live until it has its outcome. */
void pipeline_add(struct pipeline *pipeline, struct pending *pending);

/*
 * Does what can be done, and gives the oldest request's outcome or AGAIN. There must be one. It may
 * block for SOCKET_BLOCK_MS, which saves a poll, but not past the deadline. So with 0 it never
 * does.
 */
blockq_status pipeline_advance(struct pipeline *pipeline, uint64_t deadline_ms,
                               blockq_reply **reply, struct failure *failure);

/* Writes what it can without waiting. A failure is left for pipeline_advance to find. */
void pipeline_write(struct pipeline *pipeline);

/* Whether every outstanding request is written to the present connection. */
bool pipeline_is_sent(const struct pipeline *pipeline);

/* Fills in what to wait for, and returns the deadline of that wait. */
uint64_t pipeline_watch(const struct pipeline *pipeline, struct pollfd *watch);

/* Forgets the requests, none of which may be on the wire. */
void pipeline_drop_all(struct pipeline *pipeline);

/* Forgets the requests, and closes the connection. */
void pipeline_clear(struct pipeline *pipeline);

#endif
