/* The listening socket. It turns away the connections that the broker has no room for. */
#ifndef BROKER_NET_LISTENER_H
#define BROKER_NET_LISTENER_H

#include "broker/net/connections.h"
#include "common/address.h"

struct listener {
    struct connections *connections;
    struct evconnlistener *socket;
    struct event *pause;
    enum dialect dialect;
    uint16_t port;
    struct log_limit warnings;
};

/* The struct must be zeroed, and closed even after a failure. */
enum status listener_open(struct listener *listener, const struct address *address,
                          enum dialect dialect, struct connections *connections,
                          struct error *error);

/* Leaves a zeroed one. */
void listener_close(struct listener *listener);

#endif
