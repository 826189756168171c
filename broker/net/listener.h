/* The listening socket. It turns away the connections that the broker has no room for. */
#ifndef BROKER_NET_LISTENER_H
#define BROKER_NET_LISTENER_H

#include "broker/net/connections.h"
#include "common/address.h"

struct listener {
    struct connections *connections;
    struct evconnlistener *socket;
    struct event *pause;
    size_t max_connections;
    uint16_t port;
    struct log_limit warnings;
};

/* The struct must be zeroed, and closed even after a failure. */
enum status listener_open(struct listener *listener, const struct address *address,
                          size_t max_connections, struct connections *connections,
                          struct error *error);

/* Connections that are open stay, even if there are more of them. */
void listener_set_limit(struct listener *listener, size_t max_connections);

void listener_close(struct listener *listener);

#endif
