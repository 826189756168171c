#include "common/tls.h"

#include <openssl/err.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/address.h"
#include "common/bounds.h"

#define TLS_1_3_CIPHERS "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256"
#define TLS_1_2_CIPHERS "ECDHE+AES128+AESGCM:ECDHE+AES256+AESGCM:ECDHE+CHACHA20"

/* Two records for each system call. OpenSSL moves all that it has read ahead for each record. */
#define READ_AHEAD_BYTES (34 * KIB)

SSL_CTX *tls_context_new(const SSL_METHOD *method, struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(method);
    if (context == NULL || !SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) ||
        !SSL_CTX_set_ciphersuites(context, TLS_1_3_CIPHERS) ||
        !SSL_CTX_set_cipher_list(context, TLS_1_2_CIPHERS)) {
        tls_error(error, STATUS_IOERR, "cannot set up TLS");
        SSL_CTX_free(context);
        return NULL;
    }

    /* A bare close can cut nothing unnoticed, because RESP frames its own messages. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_default_read_buffer_len(context, READ_AHEAD_BYTES);
    return context;
}

bool tls_expect_host(SSL *ssl, const char *host)
{
    SSL_set_verify(ssl, SSL_VERIFY_PEER, NULL);
    if (address_is_ip(host)) {
        return X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host) == 1;
    }

    /* An empty name would turn the check off. */
    struct host bare = address_without_final_dot(host);
    return bare.text[0] != '\0' && SSL_set1_host(ssl, bare.text) == 1 &&
           (strcmp(bare.text, host) == 0 || SSL_add1_host(ssl, host) == 1) &&
           SSL_set_tlsext_host_name(ssl, bare.text) == 1;
}

enum status tls_add_reason(struct error *error, unsigned long code)
{
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
    if (code != 0 && reason != NULL) {
        error_add_cause(error, reason);
    }
    return error->status;
}

enum status tls_error(struct error *error, enum status status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->message, sizeof error->message, format, arguments);
    va_end(arguments);

    /* The first error is the cause. The later ones only say which calls it failed. */
    error->status = status;
    tls_add_reason(error, ERR_peek_error());
    ERR_clear_error();
    return status;
}

uint64_t tls_certificate_end_s(const X509 *certificate)
{
    struct tm date;
    time_t seconds =
        ASN1_TIME_to_tm(X509_get0_notAfter(certificate), &date) == 1 ? timegm(&date) : 0;
    return seconds > 0 ? (uint64_t)seconds : 0;
}

bool tls_context_end(const SSL_CTX *context, uint64_t *end_s)
{
    const X509 *certificate = context != NULL ? SSL_CTX_get0_certificate(context) : NULL;
    *end_s = certificate != NULL ? tls_certificate_end_s(certificate) : 0;
    return *end_s != 0;
}
