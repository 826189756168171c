/*
 * Gets one client's requests to their leaders. Each request is first dispatched here. If that ends
 * in NOTLEADER, nothing has run, and the request is sent on, as it came, over a link (link.h). It
 * stays in the connection's input meanwhile, and so within the memory budget.
 *
 *     IDLE --> PLANNED --> LINKED --> (answered) IDLE
 *       ^         |          |
 *       |         v          | the leader refused it, or was lost before it could have had an
 *       +----- PAUSED <------+ effect that a second try would repeat
 *
 * After a pause the request is dispatched again, as the leader may now be this broker. The pauses,
 * and the time to connect, add up to HOLD_MS at most. This file knows no protocol: net/relay.c,
 * http/relay.c and listing.c give it the bytes, and read the replies.
 */
#ifndef BROKER_FORWARD_FORWARD_H
#define BROKER_FORWARD_FORWARD_H

#include "broker/call/command.h"
#include "broker/forward/link.h"
#include "common/merge.h"

#define HOLD_MS 5000

enum forward_stage {
    FORWARD_IDLE,
    FORWARD_PLANNED,
    FORWARD_LINKED,
    FORWARD_PAUSED,
};

/* What a session has once one of its requests was for another broker. */
struct forward {
    struct session *session;
    struct event *event;
    struct links links;

    /* Of the request under way. */
    enum forward_stage stage;
    struct error redirect; /* the last NOTLEADER, which names the leader if one is known */
    bool is_read;          /* these two are of the command that got it */
    bool has_key;
    struct link *link;
    size_t sent_bytes;
    bool is_sending;
    bool is_referred; /* the redirect is another broker's, and has not been followed yet */
    bool was_referred;
    unsigned losses;
    uint64_t held_ms;
    uint64_t until_ms;         /* of the pause */
    uint64_t stepped_ms;       /* when the time to connect was last counted */
    struct error failure;      /* why the last try failed; OK if there was no leader to try */
    struct resp_skipper reply; /* over RESP: how far that has arrived */

    /* Of a listing. */
    struct merge merge;
    size_t pages_in;
};

/* What the client is sending, from the first byte that is not answered yet. */
struct outgoing {
    enum link_protocol protocol;
    struct slice parts[3];
    enum wait_policy wait_policy;
};

enum forward_event {
    FORWARD_WAITS,    /* its connection gets a turn when there is more to do */
    FORWARD_RECEIVED, /* the link has new input */
    FORWARD_LOST,     /* the link is gone, after `sent_bytes` had left */
    FORWARD_AGAIN,    /* dispatch the request again */
    FORWARD_REFUSED,  /* it has not run since the last loss, and the client gets `redirect` */
};

/* NULL if memory ran out. */
struct forward *forward_of(struct session *session);
void forward_close(struct session *session);

bool call_is_read(const struct call *call);

/* For a call that got this NOTLEADER. False if the client is to get that instead. */
bool forward_plan(const struct call *call, const struct error *redirect);

static inline bool forward_is_planned(const struct session *session)
{
    return session->forward != NULL && session->forward->stage == FORWARD_PLANNED;
}

/* Whether a leader may be running one of the session's requests, or may have run it. */
static inline bool forward_is_under_way(const struct session *session)
{
    return session->forward != NULL &&
           (session->forward->stage == FORWARD_LINKED || session->forward->losses > 0);
}

/* Whether its leader has been silent for longer than any command takes that does not wait. */
bool forward_is_long_polling(const struct session *session);

/* Whether the link in use has input that was not taken yet. */
static inline bool forward_has_input(const struct forward *forward)
{
    return forward->link != NULL && forward->link->stage == LINK_READY &&
           link_input(forward->link).size > 0;
}

/* Does what can be done without waiting. */
enum forward_event forward_advance(struct forward *forward, const struct outgoing *outgoing);

/* The leader has answered NOTLEADER. This and the next begin a pause. */
void forward_redirect(struct forward *forward, const struct error *redirect);

/* After a loss, for a request that may be sent again. False if that has happened too often. */
bool forward_resend(struct forward *forward);

/* Closes the link in use, as for a reply that cannot be read. */
void forward_drop_link(struct forward *forward);

/* IOERR, for a request that was lost on its way and is not sent again. */
void forward_describe_loss(struct error *error);

/* The link has answered a request of this size, and has more to answer. */
void forward_next(struct forward *forward, size_t request_bytes);

/* The link has answered all that was sent, and stays for later requests. */
void forward_release(struct forward *forward);

/* Call it when any request has ended, forwarded or not. */
void forward_finish(struct session *session);

/* The memory that it holds beside the request. */
size_t forward_bytes(const struct session *session);

#endif
