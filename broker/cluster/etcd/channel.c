#include "broker/cluster/etcd/channel.h"

#include <errno.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <stdio.h>

#include "common/clock.h"
#include "common/pem.h"
#include "common/text.h"
#include "common/tls.h"

#define SCHEME "https://"

static enum status parse_url(struct slice url, struct address *address, struct error *error)
{
    char text[ADDRESS_TEXT_SIZE];
    struct slice rest = url;
    if (slice_starts_with(url, slice_of(SCHEME))) {
        rest = slice_after(url, strlen(SCHEME));
        rest.size -= slice_ends_with(rest, slice_of("/")) ? 1 : 0;
    }

    const char *colon = rest.size == 0 ? NULL : memrchr(rest.data, ':', rest.size);
    if (rest.data == url.data || colon == NULL || rest.data[rest.size - 1] == ']' ||
        rest.size >= sizeof text) {
        return error_set(error, STATUS_INVALID, "'%s' is not " SCHEME "HOST:PORT",
                         text_excerpt(url).text);
    }
    snprintf(text, sizeof text, "%.*s", SLICE_ARGS(rest));
    return address_parse(text, address, error);
}

enum status etcd_access_parse(struct etcd_access *access, const char *urls, struct error *error)
{
    struct slice rest = slice_of(urls);
    access->member_count = 0;
    do {
        if (access->member_count == ETCD_MEMBERS_MAX) {
            return error_set(error, STATUS_TOOBIG, "name at most %d members", ETCD_MEMBERS_MAX);
        }
        struct slice url = text_trim(text_take_until(&rest, ','));
        if (parse_url(url, &access->members[access->member_count++], error) != STATUS_OK) {
            return error->status;
        }
    } while (rest.size > 0);
    return STATUS_OK;
}

static enum status load_files(SSL_CTX *context, const struct etcd_access *access,
                              struct error *error)
{
    if (pem_trust(SSL_CTX_get_cert_store(context), access->ca.text, error) != STATUS_OK) {
        error->status = STATUS_INVALID;
        return error_wrap(error, "cannot read etcd's CA");
    }
    if (pem_present(context, access->certificate.text, access->key.text, error) != STATUS_OK) {
        error->status = STATUS_INVALID;
        return error_wrap(error, "cannot read the certificate for etcd from %s",
                          access->certificate.text);
    }
    return STATUS_OK;
}

SSL_CTX *etcd_access_context(const struct etcd_access *access, struct error *error)
{
    SSL_CTX *context = tls_context_new(TLS_client_method(), error);
    if (context != NULL && load_files(context, access, error) != STATUS_OK) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}

static const unsigned char HTTP_2[] = {2, 'h', '2'};

static enum status await(const struct channel *channel, short events, struct error *error)
{
    struct pollfd watches[] = {
        {.fd = channel->transport.fd, .events = events},
        {.fd = channel->stop_fd, .events = POLLIN},
    };
    uint64_t left_ms = channel->deadline_ms - smaller(clock_uptime_ms(), channel->deadline_ms);
    int ready = poll(watches, COUNT_OF(watches), (int)left_ms);
    if (ready < 0 && errno != EINTR) {
        return error_system(error, "cannot wait");
    }
    if (watches[1].revents != 0) {
        return error_set(error, STATUS_IOERR, "the broker is stopping");
    }
    return ready == 0 ? error_set(error, STATUS_IOERR, "it gave no answer in time") : STATUS_OK;
}

static enum status connect_to(struct channel *channel, const struct addrinfo *place,
                              struct error *error)
{
    int cause = transport_dial(&channel->transport, place);
    if (cause == 0 && await(channel, POLLOUT, error) != STATUS_OK) {
        return error->status;
    }
    errno = cause != 0 ? cause : transport_dial_outcome(&channel->transport);
    return errno == 0 ? STATUS_OK : error_system(error, "cannot connect");
}

static enum status dial(struct channel *channel, const struct address *member, struct error *error)
{
    struct addrinfo *places = NULL;
    int result = address_resolve(member, 0, &places);
    if (result != 0) {
        return error_set(error, STATUS_IOERR, "cannot find it: %s", gai_strerror(result));
    }

    enum status status = STATUS_IOERR;
    for (struct addrinfo *each = places; each != NULL && status != STATUS_OK;
         each = each->ai_next) {
        channel_close(channel);
        status = connect_to(channel, each, error);
    }
    freeaddrinfo(places);
    return status;
}

/* OK if the transfer is done, or can now be tried again. */
static enum status follow_up(const struct channel *channel, enum transfer transfer,
                             struct error *error)
{
    if (transfer == TRANSFER_DONE) {
        return STATUS_OK;
    }
    if (transfer == TRANSFER_WANTS_READ || transfer == TRANSFER_WANTS_WRITE) {
        return await(channel, transfer == TRANSFER_WANTS_READ ? POLLIN : POLLOUT, error);
    }
    long verify_result = SSL_get_verify_result(channel->transport.tls);
    if (verify_result != X509_V_OK) {
        return error_set(error, STATUS_IOERR, "its certificate fails verification: %s",
                         X509_verify_cert_error_string(verify_result));
    }
    unsigned long cause = channel->transport.tls_cause;
    error_set(error, STATUS_IOERR, "%s", cause != 0 ? "TLS failed" : "it closed the connection");
    return tls_add_reason(error, cause);
}

enum status channel_open(struct channel *channel, const struct etcd_access *access,
                         const struct address *member, struct error *error)
{
    struct transport *transport = &channel->transport;
    SSL_CTX *context = NULL;
    if (dial(channel, member, error) != STATUS_OK ||
        (context = etcd_access_context(access, error)) == NULL) {
        return error->status;
    }
    bool has_tls = transport_add_tls(transport, context);
    SSL_CTX_free(context);
    if (!has_tls || !tls_expect_host(transport->tls, member->host) ||
        SSL_set_alpn_protos(transport->tls, HTTP_2, sizeof HTTP_2) != 0) {
        return tls_error(error, STATUS_IOERR, "cannot set up TLS");
    }

    enum status status = STATUS_OK;
    while (status == STATUS_OK && !transport->established) {
        status = follow_up(channel, transport_handshake(transport, SSL_connect), error);
    }
    return status;
}

enum status channel_write(struct channel *channel, struct slice bytes, struct error *error)
{
    enum status status = STATUS_OK;
    while (status == STATUS_OK && bytes.size > 0) {
        size_t sent = 0;
        status = follow_up(channel, transport_write(&channel->transport, bytes, &sent), error);
        bytes = slice_after(bytes, sent);
    }
    return status;
}

enum status channel_read(struct channel *channel, char *space, size_t size, size_t *count,
                         struct error *error)
{
    enum status status = STATUS_OK;
    do {
        status = follow_up(channel, transport_read(&channel->transport, space, size, count), error);
    } while (status == STATUS_OK && *count == 0);
    return status;
}

bool channel_has_input(const struct channel *channel)
{
    struct pollfd watch = {.fd = channel->transport.fd, .events = POLLIN};
    return transport_has_pending(&channel->transport) || poll(&watch, 1, 0) > 0;
}

void channel_close(struct channel *channel)
{
    transport_close(&channel->transport);
}
