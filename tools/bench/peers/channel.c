#include "tools/bench/peers/channel.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/bounds.h"
#include "tools/bench/backend.h"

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
    *channel = (struct channel){.fd = fd};
    if (fd < 0 || setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof timeout) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof timeout) != 0 ||
        connect(fd, (const struct sockaddr *)&address, sizeof address) != 0) {
        return error_system(error, "cannot connect to port %u", port);
    }
    return STATUS_OK;
}

void channel_close(struct channel *channel)
{
    buffer_free(&channel->in);
    buffer_free(&channel->out);
    if (channel->fd >= 0) {
        close(channel->fd);
    }
}

enum status channel_flush(struct channel *channel, struct error *error)
{
    if (channel->out.failed) {
        return error_no_memory(error);
    }
    struct slice rest = buffer_slice(&channel->out);
    while (rest.size > 0) {
        ssize_t sent = send(channel->fd, rest.data, rest.size, MSG_NOSIGNAL);
        if (sent < 0) {
            return error_system(error, "cannot send to the server");
        }
        rest = slice_after(rest, (size_t)sent);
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

    ssize_t received = recv(channel->fd, space, READ_BYTES, 0);
    if (received < 0) {
        return error_system(error, "cannot receive from the server");
    }
    if (received == 0) {
        return error_set(error, STATUS_IOERR, "the server closed the connection");
    }
    channel->in.size += (size_t)received;
    return STATUS_OK;
}

enum status channel_read_bytes(struct channel *channel, size_t size, struct slice *bytes,
                               struct error *error)
{
    while (unread(channel).size < size + LINE_END_BYTES) {
        if (read_more(channel, error) != STATUS_OK) {
            return error->status;
        }
    }
    *bytes = slice_at(unread(channel).data, size);
    channel->consumed += size + LINE_END_BYTES;
    return STATUS_OK;
}

enum status channel_read_line(struct channel *channel, struct slice *line, struct error *error)
{
    do {
        struct slice rest = unread(channel);
        const char *end =
            rest.size > 0 ? memmem(rest.data, rest.size, LINE_END, LINE_END_BYTES) : NULL;
        if (end != NULL) {
            return channel_read_bytes(channel, (size_t)(end - rest.data), line, error);
        }
    } while (read_more(channel, error) == STATUS_OK);
    return error->status;
}
