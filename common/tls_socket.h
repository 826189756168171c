/*
 * How TLS reaches a non-blocking socket. OpenSSL's own way raises SIGPIPE, and sends each record of
 * a long message as a packet of its own, which wakes the peer each time.
 */
#ifndef COMMON_TLS_SOCKET_H
#define COMMON_TLS_SOCKET_H

#include <openssl/ssl.h>
#include <stdbool.h>

#include "common/slice.h"

/* Set the first two fields and zero the rest. It must stay where it is. */
struct tls_socket {
    const int *fd;
    bool reads_on; /* a write to a closed peer only blocks, so that its last bytes can be read */

    BIO_METHOD *method;
    bool more_follows;
    bool ended;
};

/* Close it after freeing `ssl`, whatever the outcome. */
bool tls_socket_attach(struct tls_socket *socket, SSL *ssl);
void tls_socket_close(struct tls_socket *socket);

/* As SSL_write_ex. The caller must go on to write the rest, or its start may be held back. */
int tls_socket_write(struct tls_socket *socket, SSL *ssl, struct slice bytes, size_t *count);

#endif
