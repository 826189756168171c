#include "client/net/socket.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdio.h>
#include <unistd.h>

#include "client/handle/waiting.h"
#include "common/clock.h"
#include "common/pem.h"
#include "common/tls.h"

/* How long to wait for one of a host's several addresses. */
#define ADDRESS_TIMEOUT_MS 2000

/* A long wait for a lease is silent, and middleboxes forget silent connections. */
#define KEEPALIVE_IDLE_SECONDS     30
#define KEEPALIVE_INTERVAL_SECONDS 10

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

static void close_descriptor(struct socket *socket)
{
    if (socket->fd >= 0) {
        close(socket->fd);
        socket->fd = -1;
    }
}

/* Returns the descriptor, or -1 with the cause in errno. */
static int dial(const struct addrinfo *address)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        return -1;
    }
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS);

    if (connect(fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS) {
        int cause = errno;
        close(fd);
        errno = cause;
        return -1;
    }
    return fd;
}

/* `cause` is why the previous address failed. */
static blockq_status dial_next(struct socket *socket, int cause, struct failure *failure)
{
    close_descriptor(socket);
    while (socket->fd < 0) {
        if (socket->untried == NULL) {
            return failure_set(failure, BLOCKQ_UNREACHABLE,
                               "cannot connect to %s: %s; is blockqd running there?",
                               socket->peer.text, strerror(cause));
        }
        socket->fd = dial(socket->untried);
        cause = errno;
        socket->untried = socket->untried->ai_next;
    }
    socket->next_address_ms =
        socket->untried == NULL ? DEADLINE_NEVER : clock_uptime_ms() + ADDRESS_TIMEOUT_MS;
    return BLOCKQ_OK;
}

static enum status set_up_tls(struct socket *socket, SSL_CTX *context,
                              const struct endpoint *endpoint, const char *host,
                              struct error *error)
{
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    if (pem_trust(SSL_CTX_get_cert_store(context), endpoint->ca.text, error) != STATUS_OK) {
        return error_wrap(error, "cannot load the CA");
    }
    const char *certificate = endpoint->certificate.text;
    if (certificate[0] != '\0' &&
        pem_present(context, certificate, endpoint->key.text, error) != STATUS_OK) {
        return error_wrap(error, "cannot load the client's certificate and key");
    }
    X509_VERIFY_PARAM_set_hostflags(SSL_CTX_get0_param(context),
                                    X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);

    const char *name = endpoint->server_name[0] != '\0' ? endpoint->server_name : host;
    socket->channel = (struct tls_socket){.fd = &socket->fd, .reads_on = true};
    socket->ssl = SSL_new(context);
    if (socket->ssl == NULL || !tls_socket_attach(&socket->channel, socket->ssl) ||
        !tls_expect_host(socket->ssl, name)) {
        return tls_error(error, STATUS_INVALID, "cannot set up TLS for %s", name);
    }
    return STATUS_OK;
}

static blockq_status open_tls(struct socket *socket, const struct endpoint *endpoint,
                              const char *host, struct failure *failure)
{
    struct error error;
    SSL_CTX *context = tls_context_new(TLS_client_method(), &error);
    bool ready =
        context != NULL && set_up_tls(socket, context, endpoint, host, &error) == STATUS_OK;
    SSL_CTX_free(context);
    return ready ? BLOCKQ_OK : failure_set(failure, BLOCKQ_CONFIG, "%s", error.message);
}

blockq_status socket_open(struct socket *socket, const struct endpoint *endpoint,
                          const struct address *address, struct failure *failure)
{
    *socket = (struct socket){.fd = -1, .peer = address_format(address)};

    char port[sizeof "65535"];
    snprintf(port, sizeof port, "%u", (unsigned)address->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    int cause = getaddrinfo(address->host, port, &hints, &socket->addresses);
    if (cause != 0) {
        return failure_set(failure, BLOCKQ_UNREACHABLE, "cannot find the host %s: %s",
                           address->host, gai_strerror(cause));
    }
    socket->untried = socket->addresses;
    if (dial_next(socket, EADDRNOTAVAIL, failure) != BLOCKQ_OK) {
        return failure->status;
    }
    return endpoint->plaintext ? BLOCKQ_OK : open_tls(socket, endpoint, address->host, failure);
}

/* 0 once connected, EINPROGRESS until then, or why the attempt failed. */
static int dial_outcome(const struct socket *socket)
{
    struct pollfd watch = {.fd = socket->fd, .events = POLLOUT};
    if (poll(&watch, 1, 0) <= 0) {
        return clock_uptime_ms() < socket->next_address_ms ? EINPROGRESS : ETIMEDOUT;
    }
    int cause = 0;
    socklen_t size = sizeof cause;
    return getsockopt(socket->fd, SOL_SOCKET, SO_ERROR, &cause, &size) == 0 ? cause : errno;
}

blockq_status socket_connect(struct socket *socket, struct failure *failure)
{
    int cause = dial_outcome(socket);
    if (cause == 0) {
        socket->next_address_ms = DEADLINE_NEVER;
        return BLOCKQ_OK;
    }
    if (cause != EINPROGRESS && dial_next(socket, cause, failure) != BLOCKQ_OK) {
        return failure->status;
    }
    return BLOCKQ_AGAIN;
}

void socket_close(struct socket *socket)
{
    SSL_free(socket->ssl);
    tls_socket_close(&socket->channel);
    close_descriptor(socket);
    if (socket->addresses != NULL) {
        freeaddrinfo(socket->addresses);
    }
}

/* SSL_get_error goes by OpenSSL's queue and by errno, where the program may have left anything. */
static void clear_errors(void)
{
    if (ERR_peek_error() != 0) {
        ERR_clear_error();
    }
    errno = 0;
}

/* In TLS 1.3 this alert comes only after the handshake, and trying again would not help. */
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

/* The status for an OpenSSL call that returned 0 or less. A TLS error gets `on_error`. */
static blockq_status tls_status(const struct socket *socket, int result, blockq_status on_error,
                                struct failure *failure)
{
    int cause = errno;
    struct error error;
    switch (SSL_get_error(socket->ssl, result)) {
    case SSL_ERROR_WANT_READ:
    case SSL_ERROR_WANT_WRITE:
        return BLOCKQ_AGAIN;
    case SSL_ERROR_SSL:
        if (peer_refused_certificate()) {
            tls_error(&error, STATUS_IOERR, "%s refused the client's certificate",
                      socket->peer.text);
            return failure_set(failure, BLOCKQ_TLS, "%s", error.message);
        }
        tls_error(&error, STATUS_IOERR, "cannot speak TLS with %s", socket->peer.text);
        return failure_set(failure, on_error, "%s", error.message);
    default:
        return socket_lost(socket, cause, failure);
    }
}

static blockq_status report_unverified(const struct socket *socket, long result_code,
                                       struct failure *failure)
{
    bool wrong_name = result_code == X509_V_ERR_HOSTNAME_MISMATCH ||
                      result_code == X509_V_ERR_IP_ADDRESS_MISMATCH;
    ERR_clear_error();
    return failure_set(failure, BLOCKQ_TLS, "cannot verify the certificate of %s: %s; %s",
                       socket->peer.text, X509_verify_cert_error_string(result_code),
                       wrong_name ? "use a name that it lists, or set BLOCKQ_SERVER_NAME"
                                  : "check the certificate, and that BLOCKQ_CA names its CA");
}

blockq_status socket_handshake(struct socket *socket, struct failure *failure)
{
    if (socket->ssl == NULL) {
        return BLOCKQ_OK;
    }
    clear_errors();
    int result = SSL_connect(socket->ssl);
    socket->wants_write = SSL_want_write(socket->ssl);
    if (result == 1) {
        return BLOCKQ_OK;
    }
    long result_code = SSL_get_verify_result(socket->ssl);
    if (result_code != X509_V_OK) {
        return report_unverified(socket, result_code, failure);
    }

    blockq_status status = tls_status(socket, result, BLOCKQ_TLS, failure);
    if (status == BLOCKQ_UNREACHABLE) {
        return failure_set(failure, status,
                           "%s during the handshake; a broker does that at its max-connections",
                           failure->message);
    }
    return status;
}

/* The status for what send or recv returned. */
static blockq_status plain_status(const struct socket *socket, ssize_t result, size_t *count,
                                  struct failure *failure)
{
    if (result > 0) {
        *count = (size_t)result;
        return BLOCKQ_OK;
    }
    if (result < 0 && errno == EAGAIN) {
        return BLOCKQ_AGAIN;
    }
    return socket_lost(socket, result == 0 ? 0 : errno, failure);
}

blockq_status socket_read(struct socket *socket, char *room, size_t size, size_t *count,
                          struct failure *failure)
{
    if (socket->ssl == NULL) {
        return plain_status(socket, recv(socket->fd, room, size, 0), count, failure);
    }
    clear_errors();
    int result = SSL_read_ex(socket->ssl, room, size, count);
    socket->wants_write = result != 1 && SSL_want_write(socket->ssl);
    return result == 1 ? BLOCKQ_OK : tls_status(socket, result, BLOCKQ_UNREACHABLE, failure);
}

blockq_status socket_write(struct socket *socket, struct slice bytes, size_t *count,
                           struct failure *failure)
{
    if (socket->ssl == NULL) {
        ssize_t sent = send(socket->fd, bytes.data, bytes.size, MSG_NOSIGNAL);
        bool is_closed = sent < 0 && (errno == EPIPE || errno == ECONNRESET);
        return is_closed ? BLOCKQ_AGAIN : plain_status(socket, sent, count, failure);
    }
    clear_errors();
    int result = tls_socket_write(&socket->channel, socket->ssl, bytes, count);
    return result == 1 ? BLOCKQ_OK : tls_status(socket, result, BLOCKQ_UNREACHABLE, failure);
}

blockq_status socket_lost(const struct socket *socket, int cause, struct failure *failure)
{
    return failure_set(failure, BLOCKQ_UNREACHABLE, "lost the connection to %s: %s",
                       socket->peer.text,
                       cause == 0 ? "the other side closed it" : strerror(cause));
}
