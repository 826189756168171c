/* The client's transport: it tries each address of a host, verifies TLS, and words the failures. */
#ifndef CLIENT_NET_SOCKET_H
#define CLIENT_NET_SOCKET_H

#include "client/net/endpoint.h"
#include "common/transport.h"

/* How long a read with `transport.read_blocks` waits. An interruption cannot end it. */
#define SOCKET_BLOCK_MS 10

/* An open one must stay where it is. */
struct socket {
    struct transport transport;
    struct address_text peer;
    struct addrinfo *addresses; /* all that the host has */
    struct addrinfo *untried;
    uint64_t next_address_ms; /* when to leave a silent address for the next */
    bool wants_write;         /* the last handshake step or read has to write before it can go on */
};

/* Looks the host up and begins to connect. The socket must be closed whatever the outcome. */
blockq_status socket_open(struct socket *socket, const struct endpoint *endpoint,
                          const struct address *address, struct failure *failure);

void socket_close(struct socket *socket);

/* Each of the following gives AGAIN where it would block. */

/* OK once connected. After AGAIN, wait for POLLOUT or for `next_address_ms`. */
blockq_status socket_connect(struct socket *socket, struct failure *failure);

blockq_status socket_handshake(struct socket *socket, struct failure *failure);
blockq_status socket_read(struct socket *socket, char *room, size_t size, size_t *count,
                          struct failure *failure);

/*
 * A connection that the peer has closed is AGAIN: the peer's last replies are still worth reading,
 * and reading then finds the end.
 */
blockq_status socket_write(struct socket *socket, struct slice bytes, size_t *count,
                           struct failure *failure);

/* Records that the connection is lost, with an errno or 0, and returns UNREACHABLE. */
blockq_status socket_lost(const struct socket *socket, int cause, struct failure *failure);

#endif
