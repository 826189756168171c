#include "broker/cluster/etcd/channel.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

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
        {.fd = channel->fd, .events = events},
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
    channel->fd = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (channel->fd < 0 ||
        (connect(channel->fd, place->ai_addr, place->ai_addrlen) != 0 && errno != EINPROGRESS)) {
        return error_system(error, "cannot connect");
    }
    if (await(channel, POLLOUT, error) != STATUS_OK) {
        return error->status;
    }

    int cause = 0;
    getsockopt(channel->fd, SOL_SOCKET, SO_ERROR, &cause, &(socklen_t){sizeof cause});
    setsockopt(channel->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    errno = cause;
    return cause == 0 ? STATUS_OK : error_system(error, "cannot connect");
}

static enum status dial(struct channel *channel, const struct address *member, struct error *error)
{
    char port[sizeof "65535"];
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *places = NULL;
    snprintf(port, sizeof port, "%u", (unsigned)member->port);
    int result = getaddrinfo(member->host, port, &hints, &places);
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

/* After a call of OpenSSL's that did not succeed: OK if it is to be made again. */
static enum status await_tls(const struct channel *channel, int result, struct error *error)
{
    int cause = SSL_get_error(channel->ssl, result);
    long verify_result = SSL_get_verify_result(channel->ssl);
    if (cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_WANT_WRITE) {
        return await(channel, cause == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT, error);
    }
    if (verify_result != X509_V_OK) {
        ERR_clear_error();
        return error_set(error, STATUS_IOERR, "its certificate fails verification: %s",
                         X509_verify_cert_error_string(verify_result));
    }
    return tls_error(error, STATUS_IOERR, "%s",
                     cause == SSL_ERROR_SSL ? "TLS failed" : "it closed the connection");
}

static bool expect_host(SSL *ssl, const char *host)
{
    SSL_set_verify(ssl, SSL_VERIFY_PEER, NULL);
    return tls_expect_host(ssl, host);
}

enum status channel_open(struct channel *channel, const struct etcd_access *access,
                         const struct address *member, struct error *error)
{
    SSL_CTX *context = NULL;
    if (dial(channel, member, error) != STATUS_OK ||
        (context = etcd_access_context(access, error)) == NULL) {
        return error->status;
    }
    channel->ssl = SSL_new(context);
    SSL_CTX_free(context);

    channel->socket = (struct tls_socket){.fd = &channel->fd};
    if (channel->ssl == NULL || !tls_socket_attach(&channel->socket, channel->ssl) ||
        !expect_host(channel->ssl, member->host) ||
        SSL_set_alpn_protos(channel->ssl, HTTP_2, sizeof HTTP_2) != 0) {
        return tls_error(error, STATUS_IOERR, "cannot set up TLS");
    }

    enum status status = STATUS_OK;
    for (int result = 0; status == STATUS_OK && (result = SSL_connect(channel->ssl)) != 1;) {
        status = await_tls(channel, result, error);
    }
    return status;
}

enum status channel_write(struct channel *channel, struct slice bytes, struct error *error)
{
    while (bytes.size > 0) {
        size_t count = 0;
        int result = tls_socket_write(&channel->socket, channel->ssl, bytes, &count);
        if (result == 1) {
            bytes = slice_after(bytes, count);
        } else if (await_tls(channel, result, error) != STATUS_OK) {
            return error->status;
        }
    }
    return STATUS_OK;
}

enum status channel_read(struct channel *channel, char *space, size_t size, size_t *count,
                         struct error *error)
{
    enum status status = STATUS_OK;
    while (status == STATUS_OK && SSL_read_ex(channel->ssl, space, size, count) != 1) {
        status = await_tls(channel, 0, error);
    }
    return status;
}

bool channel_has_input(const struct channel *channel)
{
    struct pollfd watch = {.fd = channel->fd, .events = POLLIN};
    return SSL_has_pending(channel->ssl) == 1 || poll(&watch, 1, 0) > 0;
}

void channel_close(struct channel *channel)
{
    SSL_free(channel->ssl);
    tls_socket_close(&channel->socket);
    if (channel->fd >= 0) {
        close(channel->fd);
    }
    *channel = (struct channel){
        .fd = -1,
        .stop_fd = channel->stop_fd,
        .deadline_ms = channel->deadline_ms,
    };
}
