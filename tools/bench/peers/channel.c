#include "tools/bench/peers/channel.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/tls.h"
#include "tools/bench/peers/peers.h"

#define READ_BYTES     (256 * KIB)
#define LINE_END       "\r\n"
#define LINE_END_BYTES (sizeof LINE_END - 1)

enum status channel_open(struct channel *channel, uint16_t port, struct error *error)
{
    const int on = 1;
    const struct timeval timeout = {.tv_sec = BACKEND_TIMEOUT_SECONDS};
    const struct sockaddr_in address = {
        .sin_family = AF_INET,
        .sin_port = htons(port),
        .sin_addr.s_addr = htonl(INADDR_LOOPBACK),
    };

    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    *channel = (struct channel){.transport.fd = fd, .is_open = fd >= 0};
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) != 0 ||
        connect(fd, (const struct sockaddr *)&address, sizeof address) != 0) {
        return error_system(error, "cannot connect to port %u", port);
    }
    return STATUS_OK;
}

void channel_close(struct channel *channel)
{
    buffer_free(&channel->in);
    buffer_free(&channel->out);
    if (channel->is_open) {
        transport_close(&channel->transport);
    }
}

/* Whether the transfer could not go on, and now can. */
static bool has_waited(const struct channel *channel, enum transfer transfer)
{
    struct pollfd socket = {
        .fd = channel->transport.fd,
        .events = transfer == TRANSFER_WANTS_READ ? POLLIN : POLLOUT,
    };
    return (transfer == TRANSFER_WANTS_READ || transfer == TRANSFER_WANTS_WRITE) &&
           poll(&socket, 1, BACKEND_TIMEOUT_SECONDS * MS_PER_SECOND) > 0;
}

static enum status check(const struct channel *channel, enum transfer transfer, const char *step,
                         struct error *error)
{
    if (transfer == TRANSFER_DONE) {
        return STATUS_OK;
    }
    error_set(error, STATUS_IOERR, "cannot %s the server", step);
    if (transfer == TRANSFER_ENDED) {
        error_add_cause(error, "it closed the connection");
    } else if (transfer != TRANSFER_FAILED) {
        error_add_cause(error, "it took too long");
    } else if (channel->transport.cause != 0) {
        error_add_cause(error, strerror(channel->transport.cause));
    }
    return tls_add_reason(error, channel->transport.tls_cause);
}

enum status channel_start_tls(struct channel *channel, const char *ca_file, struct error *error)
{
    struct transport *transport = &channel->transport;
    SSL_CTX *context = tls_context_new(TLS_client_method(), error);
    if (context == NULL) {
        return error->status;
    }
    bool is_ready = SSL_CTX_load_verify_file(context, ca_file) == 1 &&
                    transport_add_tls(transport, context) &&
                    tls_expect_host(transport->tls, PEER_HOST);
    SSL_CTX_free(context);
    if (!is_ready) {
        return tls_error(error, STATUS_IOERR, "cannot set up TLS with the CA in %s", ca_file);
    }

    enum transfer transfer = TRANSFER_DONE;
    do {
        transfer = transport_handshake(transport, SSL_connect);
    } while (has_waited(channel, transfer));
    return check(channel, transfer, "start TLS with", error);
}

enum status channel_flush(struct channel *channel, struct error *error)
{
    if (channel->out.failed) {
        return error_no_memory(error);
    }
    struct slice rest = buffer_slice(&channel->out);
    while (rest.size > 0) {
        size_t sent = 0;
        enum transfer transfer = transport_write(&channel->transport, rest, &sent);
        if (!has_waited(channel, transfer) &&
            check(channel, transfer, "send to", error) != STATUS_OK) {
            return error->status;
        }
        rest = slice_after(rest, sent);
    }
    buffer_truncate(&channel->out, 0);
    return STATUS_OK;
}

static struct slice unread(const struct channel *channel)
{
    return slice_after(buffer_slice(&channel->in), channel->consumed);
}

static enum status read_more(struct channel *channel, struct error *error)
{
    if (channel->consumed > 0) {
        buffer_consume(&channel->in, channel->consumed);
        channel->consumed = 0;
    }
    char *space = buffer_reserve(&channel->in, READ_BYTES);
    if (space == NULL) {
        return error_no_memory(error);
    }

    size_t received = 0;
    enum transfer transfer = TRANSFER_DONE;
    do {
        channel->transport.read_blocks = true;
        transfer = transport_read(&channel->transport, space, READ_BYTES, &received);
    } while (has_waited(channel, transfer));
    channel->in.size += received;
    return check(channel, transfer, "receive from", error);
}

enum status channel_read_bytes(struct channel *channel, size_t size, struct slice *bytes,
                               struct error *error)
{
    while (unread(channel).size < size) {
        if (read_more(channel, error) != STATUS_OK) {
            return error->status;
        }
    }
    *bytes = slice_at(unread(channel).data, size);
    channel->consumed += size;
    return STATUS_OK;
}

enum status channel_read_sized_line(struct channel *channel, size_t size, struct slice *line,
                                    struct error *error)
{
    if (channel_read_bytes(channel, size + LINE_END_BYTES, line, error) != STATUS_OK) {
        return error->status;
    }
    line->size = size;
    return STATUS_OK;
}

enum status channel_read_line(struct channel *channel, struct slice *line, struct error *error)
{
    do {
        struct slice rest = unread(channel);
        const char *end =
            rest.size > 0 ? memmem(rest.data, rest.size, LINE_END, LINE_END_BYTES) : NULL;
        if (end != NULL) {
            return channel_read_sized_line(channel, (size_t)(end - rest.data), line, error);
        }
    } while (read_more(channel, error) == STATUS_OK);
    return error->status;
}

enum status channel_read_item(struct channel *channel, struct resp_item *item, struct error *error)
{
    do {
        enum resp_outcome outcome = resp_read(unread(channel), item);
        if (outcome == RESP_COMPLETE) {
            channel->consumed += item->size;
            return STATUS_OK;
        }
        if (outcome == RESP_MALFORMED) {
            return error_set(error, STATUS_ERR, "the server's reply is not RESP");
        }
    } while (read_more(channel, error) == STATUS_OK);
    return error->status;
}

enum status channel_read_some(struct channel *channel, struct slice *bytes, struct error *error)
{
    if (unread(channel).size == 0 && read_more(channel, error) != STATUS_OK) {
        return error->status;
    }
    return channel_read_bytes(channel, unread(channel).size, bytes, error);
}
