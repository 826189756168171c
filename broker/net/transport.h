/* A non-blocking socket, with or without TLS. */
#ifndef BROKER_NET_TRANSPORT_H
#define BROKER_NET_TRANSPORT_H

#include <openssl/ssl.h>

#include "common/status.h"
#include "common/tls_socket.h"

struct transport {
    int fd;
    SSL *tls; /* NULL for plaintext */
    struct tls_socket channel;
    bool is_protocol_checked; /* the first byte has shown that the peer speaks what we do */
    bool established;
};

enum transfer {
    TRANSFER_DONE,
    TRANSFER_WANTS_READ,
    TRANSFER_WANTS_WRITE,
    TRANSFER_ENDED, /* the peer will send no more */
    TRANSFER_FAILED,
};

/* Takes over the socket, even on failure. */
bool transport_open(struct transport *transport, int fd, SSL_CTX *context);
void transport_close(struct transport *transport);

/*
 * Repeat it until it is done. TRANSFER_FAILED says why, for the log. A peer that should speak TLS,
 * and does not, is sent the refusal.
 */
enum transfer transport_establish(struct transport *transport, struct slice refusal,
                                  struct error *error);

/* X.509 allows 64 characters. */
#define COMMON_NAME_SIZE 257

/* The one common name in the peer's verified certificate, or nothing. */
struct slice transport_common_name(const struct transport *transport, char space[COMMON_NAME_SIZE]);

enum transfer transport_read(struct transport *transport, char *space, size_t size, size_t *got);
enum transfer transport_write(struct transport *transport, struct slice bytes, size_t *sent);

/* Reading ahead saves system calls, and holds more memory. It starts out off. */
void transport_read_ahead(struct transport *transport, bool allowed);

/* Whether TLS holds bytes that the socket will not announce again. */
bool transport_has_pending(const struct transport *transport);

/* Gives back the buffers of TLS, if they are empty. */
void transport_trim(struct transport *transport);

/* Whether the peer has closed or reset its side, even behind input that is still unread. */
bool transport_peer_left(const struct transport *transport);

/* The bytes that were written, and that the peer has not taken yet. */
size_t transport_queued_bytes(const struct transport *transport);

/* Tells the peer that nothing more comes. */
void transport_end_output(struct transport *transport);

/* Throws away some of what arrives. False once the peer has closed. */
bool transport_discard(struct transport *transport);

#endif
