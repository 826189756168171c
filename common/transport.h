/*
 * A non-blocking TCP socket, with or without TLS, that never raises SIGPIPE. The broker's
 * connections, its channel to etcd and the client's socket are each built on one.
 */
#ifndef COMMON_TRANSPORT_H
#define COMMON_TRANSPORT_H

#include <netdb.h>
#include <openssl/ssl.h>

#include "common/buffer.h"

/* Set `fd`, to -1 if it is yet to be dialed, and `reads_on`. It must stay where it is. */
struct transport {
    int fd;
    bool reads_on; /* a write to a closed peer only blocks, so that its last bytes can be read */
    SSL *tls;      /* NULL for plaintext */
    bool established;
    bool read_blocks; /* the socket's next read does, after transport_allow_blocking */

    /* After a failure: the socket's errno, and OpenSSL's first error. Either may be 0. */
    int cause;
    unsigned long tls_cause;

    /* For OpenSSL's reads and writes. */
    BIO_METHOD *method;
    bool more_follows;
    struct buffer gathered; /* TLS records of a long message, to be sent together */
    bool ended;
};

enum transfer {
    TRANSFER_DONE,
    TRANSFER_WANTS_READ,
    TRANSFER_WANTS_WRITE,
    TRANSFER_ENDED, /* the peer will send no more */
    TRANSFER_FAILED,
};

/* Begins to connect, in place of any earlier attempt. Returns 0 or an errno. */
int transport_dial(struct transport *transport, const struct addrinfo *address);

/* Once the socket is writable: 0 if it is connected, or else an errno. */
int transport_dial_outcome(const struct transport *transport);

void transport_set_option(const struct transport *transport, int level, int option, int value);
void transport_keep_alive(const struct transport *transport, int idle_s, int interval_s);

/* On a connected socket, lets `read_blocks` make a read wait this long. If it fails, none does. */
void transport_allow_blocking(const struct transport *transport, unsigned timeout_ms);

/* After a failure it must still be closed. */
bool transport_add_tls(struct transport *transport, SSL_CTX *context);

/* Leaves `from` closed. `to` must be closed. */
void transport_move(struct transport *to, struct transport *from);

void transport_close(struct transport *transport);

/* The next three need OpenSSL's error queue empty, and leave it so. */

/* `step` is SSL_accept or SSL_connect. Repeat it until it is done, as plaintext is at once. */
enum transfer transport_handshake(struct transport *transport, int (*step)(SSL *));

enum transfer transport_read(struct transport *transport, char *space, size_t size, size_t *got);

/* The caller must go on to write the rest, or its start may be held back. */
enum transfer transport_write(struct transport *transport, struct slice bytes, size_t *sent);

/* As recv: it reads the socket itself, and not through TLS. */
enum transfer transport_receive(struct transport *transport, char *space, size_t size, int flags,
                                size_t *got);

/* Whether TLS holds bytes that the socket will not announce again. */
bool transport_has_pending(const struct transport *transport);

#endif
