#include "client/net/secure.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>

#include "common/pem.h"
#include "common/tls.h"

static enum status trust(SSL_CTX *context, const char *ca, struct error *error)
{
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if (pem_trust(SSL_CTX_get_cert_store(context), ca, error) != STATUS_OK) {
        error->status = STATUS_INVALID;
        return error_wrap(error, "cannot load the CA");
    }
    return STATUS_OK;
}

static enum status present(SSL_CTX *context, const struct endpoint *endpoint, struct error *error)
{
    const char *certificate = endpoint->certificate.text;
    if (certificate[0] != '\0' &&
        pem_present(context, certificate, endpoint->key.text, error) != STATUS_OK) {
        error->status = STATUS_INVALID;
        return error_wrap(error, "cannot load the client's certificate and key");
    }
    return STATUS_OK;
}

static enum status set_up(struct secure *secure, SSL_CTX *context, const struct endpoint *endpoint,
                          const char *host, struct error *error)
{
    const char *name = endpoint->server_name[0] != '\0' ? endpoint->server_name : host;
    if (trust(context, endpoint->ca.text, error) != STATUS_OK ||
        present(context, endpoint, error) != STATUS_OK) {
        return error->status;
    }
    X509_VERIFY_PARAM_set_hostflags(SSL_CTX_get0_param(context),
                                    X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    secure->ssl = SSL_new(context);
    if (secure->ssl == NULL || !tls_socket_attach(&secure->channel, secure->ssl) ||
        !tls_expect_host(secure->ssl, name)) {
        return tls_error(error, STATUS_INVALID, "cannot set up TLS for %s", name);
    }
    return STATUS_OK;
}

blockq_status secure_open(struct secure *secure, struct socket *socket,
                          const struct endpoint *endpoint, const char *host,
                          struct failure *failure)
{
    *secure = (struct secure){.socket = socket, .channel = {.fd = &socket->fd, .reads_on = true}};

    struct error error;
    SSL_CTX *context = tls_context_new(TLS_client_method(), &error);
    bool ready = context != NULL && set_up(secure, context, endpoint, host, &error) == STATUS_OK;
    SSL_CTX_free(context);
    return ready ? BLOCKQ_OK : failure_set(failure, BLOCKQ_CONFIG, "%s", error.message);
}

void secure_close(struct secure *secure)
{
    SSL_free(secure->ssl);
    tls_socket_close(&secure->channel);
    *secure = (struct secure){0};
}

/* SSL_get_error goes by OpenSSL's queue and by errno, where the program may have left anything. */
static void forget_errors(void)
{
    if (ERR_peek_error() != 0) {
        ERR_clear_error();
    }
    errno = 0;
}

/* In TLS 1.3 this news comes only after the handshake, and trying again would not help. */
static bool peer_refused_certificate(void)
{
    switch (ERR_GET_REASON(ERR_peek_error())) {
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_UNSUPPORTED_CERTIFICATE:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
    case SSL_R_SSLV3_ALERT_CERTIFICATE_UNKNOWN:
        return true;
    default:
        return false;
    }
}

/* What a call that returned 0 or less comes to. A breach of TLS itself gets `breach`. */
static blockq_status setback(const struct secure *secure, int result, blockq_status breach,
                             struct failure *failure)
{
    int cause = errno;
    struct error error;
    switch (SSL_get_error(secure->ssl, result)) {
    case SSL_ERROR_WANT_READ:
    case SSL_ERROR_WANT_WRITE:
        return BLOCKQ_AGAIN;
    case SSL_ERROR_SSL:
        if (peer_refused_certificate()) {
            tls_error(&error, STATUS_IOERR, "%s refused the client's certificate",
                      secure->socket->peer.text);
            return failure_set(failure, BLOCKQ_TLS, "%s", error.message);
        }
        tls_error(&error, STATUS_IOERR, "cannot speak TLS with %s", secure->socket->peer.text);
        return failure_set(failure, breach, "%s", error.message);
    default:
        return socket_lost(secure->socket, cause, failure);
    }
}

static blockq_status distrust(const struct secure *secure, long verdict, struct failure *failure)
{
    bool wrong_name =
        verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH;
    ERR_clear_error();
    return failure_set(failure, BLOCKQ_TLS, "cannot verify the certificate of %s: %s; %s",
                       secure->socket->peer.text, X509_verify_cert_error_string(verdict),
                       wrong_name ? "use a name that it lists, or set BLOCKQ_SERVER_NAME"
                                  : "check the certificate, and that BLOCKQ_CA names its CA");
}

blockq_status secure_handshake(struct secure *secure, struct failure *failure)
{
    forget_errors();
    int result = SSL_connect(secure->ssl);
    secure->wants_write = SSL_want_write(secure->ssl);
    if (result == 1) {
        return BLOCKQ_OK;
    }
    long verdict = SSL_get_verify_result(secure->ssl);
    if (verdict != X509_V_OK) {
        return distrust(secure, verdict, failure);
    }

    blockq_status status = setback(secure, result, BLOCKQ_TLS, failure);
    if (status == BLOCKQ_UNREACHABLE) {
        return failure_set(failure, status,
                           "%s during the handshake; a broker does that at its max-connections",
                           failure->message);
    }
    return status;
}

blockq_status secure_read(struct secure *secure, char *room, size_t size, size_t *count,
                          struct failure *failure)
{
    forget_errors();
    int result = SSL_read_ex(secure->ssl, room, size, count);
    secure->wants_write = result != 1 && SSL_want_write(secure->ssl);
    return result == 1 ? BLOCKQ_OK : setback(secure, result, BLOCKQ_UNREACHABLE, failure);
}

blockq_status secure_write(struct secure *secure, struct slice bytes, size_t *count,
                           struct failure *failure)
{
    forget_errors();
    int result = tls_socket_write(&secure->channel, secure->ssl, bytes, count);
    return result == 1 ? BLOCKQ_OK : setback(secure, result, BLOCKQ_UNREACHABLE, failure);
}
