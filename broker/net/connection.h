/*
 * One client's socket, with the events and timers that drive its processor. Its life has four
 * stages, and a failure or a timeout closes it in any of them:
 *
 * 1. Handshake. The first byte shows whether the peer speaks TLS, and that is set up.
 * 2. Anonymous. It runs requests under tight limits, and must log in before its deadline.
 * 3. Logged in. It takes turns: it reads, runs requests (processor.h has those states), and holds
 *    their replies in its outbox until the commit that they could reveal is durable.
 * 4. Lingering. Once the processor has ended and all is sent, it discards input until the peer
 *    closes.
 */
#ifndef BROKER_NET_CONNECTION_H
#define BROKER_NET_CONNECTION_H

#include <event2/event.h>
#include <sys/queue.h>

#include "broker/net/backpressure.h"
#include "broker/net/processor.h"
#include "broker/net/transport.h"

struct connections;

/*
 * After a long turn, or one that outran the disk, a connection pauses until those who asked
 * meanwhile have their replies. Otherwise they would wait for a further turn at each stage of their
 * sync.
 */
enum pause {
    PAUSE_NONE,
    PAUSE_BEGUN,
    PAUSE_POLLING, /* the loop reads their requests */
    PAUSE_SYNCING, /* the round that has their changes is not durable yet */
};

/* The lists that the owner keeps, each with the oldest entry first. */
enum connection_list {
    CONNECTIONS_ALL,
    CONNECTIONS_BUSY,      /* they have more to run, whatever their sockets do */
    CONNECTIONS_PAUSED,    /* they would be busy, but have just had a long turn */
    CONNECTIONS_HOLDING,   /* they have replies that wait for a sync */
    CONNECTIONS_ANONYMOUS, /* they hold no slot */
    CONNECTION_LIST_COUNT,
};

struct list_place {
    bool is_listed;
    TAILQ_ENTRY(connection) link;
};

struct connection {
    struct connections *owner;
    struct transport transport;
    struct processor processor;
    struct throttle throttle;

    struct event *socket_event;
    short watched;
    bool input_pending; /* there may be input that the socket will not announce */
    bool write_blocked; /* it sends more once the socket is writable */
    bool lingering;
    bool was_active; /* since the quiet timer last ran out */
    bool is_trimmed; /* it has given back its buffers, and the quiet timer counts its idle time */

    struct event *deadline; /* for the login, for its expiry, and for lingering */
    uint64_t expires_ms;    /* the login's expiry for which that is set */
    struct event *wait_timer;
    struct event *quiet_timer;

    enum pause pause;
    uint64_t pause_round;

    struct list_place places[CONNECTION_LIST_COUNT];
};

/* Takes over the socket. */
void connection_open(struct connections *connections, int fd, enum protocol protocol,
                     const char *peer);

/* Gives it a turn that its socket did not ask for. That may close it. */
void connection_run(struct connection *connection);

/* The same, for the connection of this session. */
void connection_wake(struct session *session);

/* Sends the replies that have become durable. That may close it. */
void connection_send(struct connection *connection);

/* Advances its pause. Call it once in each pass of the loop, after the replies were sent. */
void connection_advance_pause(struct connection *connection);

/* Updates its lists, timers and events for the processor's state. */
void connection_update(struct connection *connection);

/* Both drop what is unsent. The first tells the peer. */
void connection_hang_up(struct connection *connection);
void connection_close(struct connection *connection);

#endif
