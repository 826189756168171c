/* Drives conversations from their sockets. */
#ifndef BROKER_NET_CONNECTION_H
#define BROKER_NET_CONNECTION_H

#include <event2/event.h>
#include <openssl/ssl.h>
#include <sys/queue.h>

#include "broker/service.h"

struct connection;

TAILQ_HEAD(connection_list, connection);

struct connections {
    struct event_base *events;
    struct service *service;
    SSL_CTX *tls;

    struct connection_list all;
    struct connection_list busy;    /* they have more to run, whatever their sockets do */
    struct connection_list holding; /* they have replies that wait for a sync */
    size_t holding_count;

    uint64_t checked_epoch; /* of the tokens */
    uint64_t last_client_id;
    uint64_t turns_alone; /* how many in a row that client has had */
    bool flooded;         /* its last turn could not read all that it had sent */
};

void connections_init(struct connections *connections, struct event_base *events,
                      struct service *service, SSL_CTX *tls);

/* Takes over the socket. */
void connections_accept(struct connections *connections, int fd, const char *peer);

/* Gives each busy connection a turn. */
void connections_run_busy(struct connections *connections);

/* Closes the connections that an operator has killed. */
void connections_close_killed(struct connections *connections);

/* Ends the connections whose tokens were revoked since the last call. */
void connections_check_logins(struct connections *connections);

/* Sends the replies that have become durable. */
void connections_send(struct connections *connections);

void connections_close_all(struct connections *connections);

#endif
