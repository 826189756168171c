/* The client's transport: it connects, verifies TLS, and words the failures. */
#ifndef CLIENT_NET_SOCKET_H
#define CLIENT_NET_SOCKET_H

#include "client/net/attempts.h"
#include "client/net/endpoint.h"

/* How long a read with `transport.read_blocks` waits. An interruption cannot end it. */
#define SOCKET_BLOCK_MS 10

/* An open one must stay where it is. */
struct socket {
    struct transport transport;
    struct address_text peer;
    struct attempts attempts; /* until it is connected */
    bool wants_write;         /* the last handshake step or read has to write before it can go on */
};

/* Looks the host up and begins to connect. The socket must be closed whatever the outcome. */
blockq_status socket_open(struct socket *socket, const struct endpoint *endpoint,
                          const struct address *address, size_t turn, struct failure *failure);

void socket_close(struct socket *socket);

/* Each of the following gives AGAIN where it would block. */

/* OK once connected. After AGAIN, wait as attempts_watch says. */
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
