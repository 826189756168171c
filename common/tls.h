/* The TLS settings that broker and client share. */
#ifndef COMMON_TLS_H
#define COMMON_TLS_H

#include <openssl/ssl.h>

#include "common/status.h"

/*
 * A context for non-blocking sockets: TLS 1.2 or later, forward-secret AEAD ciphers with
 * AES-128-GCM first, no renegotiation, partial writes from a buffer that may move, and a bare close
 * read as the end. Read-ahead is on, so read until SSL_ERROR_WANT_READ, or ask SSL_has_pending,
 * before waiting. Returns NULL on failure.
 */
SSL_CTX *tls_context_new(const SSL_METHOD *method, struct error *error);

/*
 * Has a client's handshake ask for this name or IP address, and verify the certificate for it. A
 * name with a final dot matches with or without it.
 */
bool tls_expect_host(SSL *ssl, const char *host);

/* When it ends, in seconds since 1970; 0 if that cannot be read. */
uint64_t tls_certificate_end_s(const X509 *certificate);

/* The same for the context's certificate. False if there is none. */
bool tls_context_end(const SSL_CTX *context, uint64_t *end_s);

/* Records "message: OpenSSL's reason" and empties OpenSSL's error queue. Returns the status. */
enum status tls_error(struct error *error, enum status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Adds the reason for one of OpenSSL's error codes, if it has one. Returns the status. */
enum status tls_add_reason(struct error *error, unsigned long code);

#endif
