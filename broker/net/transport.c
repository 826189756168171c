#include "broker/net/transport.h"

#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <poll.h>
#include <sys/ioctl.h>

#include "common/bounds.h"
#include "common/tls.h"

#define TLS_HANDSHAKE_BYTE 0x16
#define DISCARD_BYTES      (256 * KIB)

/* A peer that vanished without closing is noticed after about two minutes. */
#define KEEPALIVE_IDLE_S     60
#define KEEPALIVE_INTERVAL_S 15
#define KEEPALIVE_PROBES     4

bool transport_open(struct transport *transport, int fd, SSL_CTX *context)
{
    *transport = (struct transport){.fd = fd};
    transport_set_option(transport, IPPROTO_TCP, TCP_NODELAY, 1);
    transport_keep_alive(transport, KEEPALIVE_IDLE_S, KEEPALIVE_INTERVAL_S);
    transport_set_option(transport, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);

    bool is_open = context == NULL || transport_add_tls(transport, context);
    transport_read_ahead(transport, false);
    return is_open;
}

/* DONE if it shows that the peer speaks what we do. */
static enum transfer check_first_byte(struct transport *transport, struct slice refusal,
                                      struct error *error)
{
    char first = 0;
    size_t got = 0;
    enum transfer transfer = transport_receive(transport, &first, 1, MSG_PEEK, &got);
    if (transfer != TRANSFER_DONE) {
        return transfer == TRANSFER_FAILED ? TRANSFER_ENDED : transfer;
    }
    if ((first == TLS_HANDSHAKE_BYTE) == (transport->tls != NULL)) {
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
    bool has_begun = transport->tls != NULL && !SSL_in_before(transport->tls);
    enum transfer transfer =
        has_begun ? TRANSFER_DONE : check_first_byte(transport, refusal, error);
    if (transfer != TRANSFER_DONE) {
        return transfer;
    }
    transfer = transport_handshake(transport, SSL_accept);
    if (transfer == TRANSFER_FAILED) {
        error_set(error, STATUS_ERR, "the TLS handshake failed");
        tls_add_reason(error, transport->tls_cause);
    }
    return transfer;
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

void transport_read_ahead(struct transport *transport, bool allowed)
{
    if (transport->tls != NULL) {
        SSL_set_read_ahead(transport->tls, allowed);
    }
}

void transport_trim(struct transport *transport)
{
    buffer_shrink(&transport->gathered);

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
    enum transfer transfer = transport_receive(transport, NULL, DISCARD_BYTES, MSG_TRUNC, &got);
    return transfer == TRANSFER_DONE || transfer == TRANSFER_WANTS_READ;
}
