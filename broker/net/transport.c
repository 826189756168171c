#include "broker/net/transport.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/tls.h"

#define TLS_HANDSHAKE_BYTE 0x16
#define DISCARD_BYTES      (256 * KIB)

/* A peer that vanished without closing is noticed after about two minutes. */
#define KEEPALIVE_IDLE_S     60
#define KEEPALIVE_INTERVAL_S 15
#define KEEPALIVE_PROBES     4

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

bool transport_open(struct transport *transport, int fd, SSL_CTX *context)
{
    *transport = (struct transport){.fd = fd, .channel = {.fd = &transport->fd}};
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_S);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_S);
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
    if (context == NULL) {
        return true;
    }

    transport->tls = SSL_new(context);
    transport_read_ahead(transport, false);
    return transport->tls != NULL && tls_socket_attach(&transport->channel, transport->tls);
}

void transport_close(struct transport *transport)
{
    SSL_free(transport->tls);
    tls_socket_close(&transport->channel);
    close(transport->fd);
}

static enum transfer after_tls(const struct transport *transport, int result)
{
    switch (SSL_get_error(transport->tls, result)) {
    case SSL_ERROR_NONE:
        return TRANSFER_DONE;
    case SSL_ERROR_WANT_READ:
        return TRANSFER_WANTS_READ;
    case SSL_ERROR_WANT_WRITE:
        return TRANSFER_WANTS_WRITE;
    case SSL_ERROR_ZERO_RETURN:
        return TRANSFER_ENDED;
    default:
        return TRANSFER_FAILED;
    }
}

/* OpenSSL's queue of errors is shared by all connections, so none may leave anything in it. */
static enum transfer forget_errors(enum transfer transfer)
{
    if (transfer == TRANSFER_FAILED || transfer == TRANSFER_ENDED) {
        ERR_clear_error();
    }
    return transfer;
}

static enum transfer after_socket(ssize_t result, enum transfer when_blocked, size_t *count)
{
    *count = result > 0 ? (size_t)result : 0;
    if (result >= 0) {
        return result > 0 ? TRANSFER_DONE : TRANSFER_ENDED;
    }
    return errno == EAGAIN || errno == EINTR ? when_blocked : TRANSFER_FAILED;
}

static enum transfer check_first_byte(struct transport *transport, struct slice refusal,
                                      struct error *error)
{
    char first = 0;
    size_t got = 0;
    enum transfer transfer =
        after_socket(recv(transport->fd, &first, 1, MSG_PEEK), TRANSFER_WANTS_READ, &got);
    if (transfer != TRANSFER_DONE) {
        return transfer == TRANSFER_FAILED ? TRANSFER_ENDED : transfer;
    }

    transport->is_protocol_checked = (first == TLS_HANDSHAKE_BYTE) == (transport->tls != NULL);
    if (transport->is_protocol_checked) {
        return TRANSFER_DONE;
    }
    if (transport->tls == NULL) {
        error_set(error, STATUS_ERR, "it speaks TLS, and this broker runs with --plaintext");
        return TRANSFER_FAILED;
    }

    send(transport->fd, refusal.data, refusal.size, MSG_NOSIGNAL);
    error_set(error, STATUS_ERR, "it speaks plaintext, and this broker requires TLS");
    return TRANSFER_FAILED;
}

enum transfer transport_establish(struct transport *transport, struct slice refusal,
                                  struct error *error)
{
    enum transfer transfer = transport->is_protocol_checked
                                 ? TRANSFER_DONE
                                 : check_first_byte(transport, refusal, error);
    if (transfer == TRANSFER_DONE && transport->tls != NULL) {
        transfer = after_tls(transport, SSL_accept(transport->tls));
        if (transfer == TRANSFER_FAILED) {
            tls_error(error, STATUS_ERR, "the TLS handshake failed");
        }
    }
    transport->established = transfer == TRANSFER_DONE;
    return forget_errors(transfer);
}

struct slice transport_common_name(const struct transport *transport, char space[COMMON_NAME_SIZE])
{
    X509 *certificate = transport->tls == NULL ? NULL : SSL_get0_peer_certificate(transport->tls);
    if (certificate == NULL || SSL_get_verify_result(transport->tls) != X509_V_OK) {
        return slice_of("");
    }

    const X509_NAME *subject = X509_get_subject_name(certificate);
    int position = X509_NAME_get_index_by_NID(subject, NID_commonName, -1);
    if (position < 0 || X509_NAME_get_index_by_NID(subject, NID_commonName, position) >= 0) {
        return slice_of("");
    }

    unsigned char *text = NULL;
    int size = ASN1_STRING_to_UTF8(
        &text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(subject, position)));
    struct slice name = slice_of("");
    if (size > 0 && size < COMMON_NAME_SIZE) {
        name = slice_at(memcpy(space, text, (size_t)size), (size_t)size);
    }
    OPENSSL_free(text);
    ERR_clear_error();
    return name;
}

enum transfer transport_read(struct transport *transport, char *space, size_t size, size_t *got)
{
    if (transport->tls == NULL) {
        return after_socket(recv(transport->fd, space, size, 0), TRANSFER_WANTS_READ, got);
    }
    *got = 0;
    return forget_errors(after_tls(transport, SSL_read_ex(transport->tls, space, size, got)));
}

enum transfer transport_write(struct transport *transport, struct slice bytes, size_t *sent)
{
    if (transport->tls == NULL) {
        ssize_t result = send(transport->fd, bytes.data, bytes.size, MSG_NOSIGNAL);
        return after_socket(result, TRANSFER_WANTS_WRITE, sent);
    }
    *sent = 0;
    int result = tls_socket_write(&transport->channel, transport->tls, bytes, sent);
    return forget_errors(after_tls(transport, result));
}

void transport_read_ahead(struct transport *transport, bool allowed)
{
    if (transport->tls != NULL) {
        SSL_set_read_ahead(transport->tls, allowed);
    }
}

bool transport_has_pending(const struct transport *transport)
{
    return transport->tls != NULL && SSL_has_pending(transport->tls) == 1;
}

void transport_trim(struct transport *transport)
{
    /* Some releases of OpenSSL would free a record that is half read, so it must be at a header. */
    if (transport->tls != NULL && transport->established && !transport_has_pending(transport) &&
        strcmp(SSL_rstate_string(transport->tls), "RH") == 0) {
        SSL_free_buffers(transport->tls);
    }
}

bool transport_peer_left(const struct transport *transport)
{
    return poll(&(struct pollfd){.fd = transport->fd, .events = POLLRDHUP}, 1, 0) > 0;
}

size_t transport_queued_bytes(const struct transport *transport)
{
    int count = 0;
    return ioctl(transport->fd, SIOCOUTQ, &count) == 0 ? (size_t)count : 0;
}

void transport_end_output(struct transport *transport)
{
    if (transport->tls != NULL && transport->established) {
        SSL_shutdown(transport->tls);
        ERR_clear_error();
    }
    shutdown(transport->fd, SHUT_WR);
}

bool transport_discard(struct transport *transport)
{
    size_t got = 0;
    ssize_t result = recv(transport->fd, NULL, DISCARD_BYTES, MSG_TRUNC);
    enum transfer transfer = after_socket(result, TRANSFER_WANTS_READ, &got);
    return transfer == TRANSFER_DONE || transfer == TRANSFER_WANTS_READ;
}
