/* Drives one conversation from its socket. */
#ifndef BROKER_NET_CONNECTION_H
#define BROKER_NET_CONNECTION_H

#include <event2/event.h>
#include <sys/queue.h>

#include "broker/net/conversation.h"
#include "broker/net/ration.h"
#include "broker/net/transport.h"

struct connections;

/*
 * After a long turn, a connection pauses until those who asked meanwhile have their replies.
 * Else they would wait for a further turn at each stage of their sync.
 */
enum pause {
    PAUSE_NONE,
    PAUSE_BEGUN,
    PAUSE_POLLING, /* the loop reads their requests */
    PAUSE_SYNCING, /* the round that has their changes is not durable yet */
};

struct connection {
    struct connections *owner;
    struct transport transport;
    struct conversation conversation;
    struct ration ration;

    struct event *socket_event;
    short watched;
    bool input_pending; /* there may be input that the socket will not announce */
    bool write_blocked; /* it sends on when the socket says that it can */
    bool lingering;
    bool was_active; /* since the quiet timer last ran out */
    bool is_trimmed; /* it has given back its buffers, and the quiet timer counts its idle time */

    struct event *deadline; /* for the login, for its expiry, and for lingering */
    uint64_t expires_ms;    /* the login's expiry for which that is set */
    struct event *wait_timer;
    struct event *quiet_timer;

    enum pause pause;
    uint64_t pause_round;

    /* Its places in the owner's lists. */
    bool is_busy;
    bool is_holding;
    bool is_stranger;
    TAILQ_ENTRY(connection) all_link;
    TAILQ_ENTRY(connection) busy_link;
    TAILQ_ENTRY(connection) paused_link;
    TAILQ_ENTRY(connection) holding_link;
    TAILQ_ENTRY(connection) stranger_link;
};

/* Takes over the socket. */
void connection_open(struct connections *connections, int fd, enum dialect dialect,
                     const char *peer);

/* Gives it a turn that its socket did not ask for. That may close it. */
void connection_run(struct connection *connection);

/* Sends the replies that have become durable. That may close it. */
void connection_send(struct connection *connection, uint64_t durable_round);

/* Moves its pause on. Call it once in each pass of the loop, after the replies were sent. */
void connection_follow_pause(struct connection *connection);

/* Brings lists, timers and events in line with the conversation. */
void connection_arrange(struct connection *connection);

/* Both drop what is unsent. The first tells the peer. */
void connection_hang_up(struct connection *connection);
void connection_close(struct connection *connection);

#endif
