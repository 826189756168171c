/* beanstalkd's text protocol. A record is a job, and the commands for several go in one write. */

#include <inttypes.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/buffer.h"
#include "common/status.h"
#include "common/text.h"
#include "tools/bench/peers/peers.h"

#define READ_BYTES     (256 * KIB)
#define LINE_END       "\r\n"
#define LINE_END_BYTES (sizeof LINE_END - 1)

#define TIME_TO_RUN_SECONDS 600

/* The shortest wait that the protocol can express. */
#define WAIT_SECONDS 1

/* ---- The socket ----------------------------------------------------------------------------- */

/* A blocking, buffered connection on loopback, for a protocol of lines and counted bytes. */
struct channel {
    int fd;
    struct buffer out; /* the caller appends to it */
    struct buffer in;
    size_t consumed;
};

/* Close it even after a failure. */
static enum status channel_open(struct channel *channel, uint16_t port, struct error *error)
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

static void channel_close(struct channel *channel)
{
    buffer_free(&channel->in);
    buffer_free(&channel->out);
    if (channel->fd >= 0) {
        close(channel->fd);
    }
}

/* Sends all of `out`, and empties it. */
static enum status channel_flush(struct channel *channel, struct error *error)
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

/* This and the next give what comes before a CR LF, which lasts until the next read. */
static enum status channel_read_bytes(struct channel *channel, size_t size, struct slice *bytes,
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

static enum status channel_read_line(struct channel *channel, struct slice *line,
                                     struct error *error)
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

/* ---- The backend ---------------------------------------------------------------------------- */

struct connection {
    const struct load *load;
    struct channel channel; /* between two takes, its output holds the deletes of the held jobs */
    size_t held_count;
};

static enum status unexpected(struct slice line, struct error *error)
{
    return error_set(error, STATUS_ERR, "beanstalkd answered '%s'", text_excerpt(line).text);
}

static enum status expect(struct connection *connection, const char *word, size_t times,
                          struct error *error)
{
    for (size_t i = 0; i < times; i++) {
        struct slice line = {0};
        if (channel_read_line(&connection->channel, &line, error) != STATUS_OK) {
            return error->status;
        }
        if (!slice_starts_with(line, slice_of(word))) {
            return unexpected(line, error);
        }
    }
    return STATUS_OK;
}

static enum status open_connection(const struct target *target, void *handle, struct error *error)
{
    struct connection *connection = handle;
    connection->load = &target->load;
    if (channel_open(&connection->channel, peer_port(target), error) != STATUS_OK) {
        return error->status;
    }

    buffer_format(&connection->channel.out, "use %s\r\nwatch %s\r\nignore default\r\n",
                  target->queue, target->queue);
    if (channel_flush(&connection->channel, error) != STATUS_OK ||
        expect(connection, "USING", 1, error) != STATUS_OK) {
        return error->status;
    }
    return expect(connection, "WATCHING", 2, error);
}

static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    const struct load *load = connection->load;
    struct buffer *out = &connection->channel.out;

    for (size_t i = 0; i < load->records; i++) {
        buffer_format(out, "put 0 0 %d %zu\r\n", TIME_TO_RUN_SECONDS, load->record_bytes);
        buffer_append(out, records + i * load->record_bytes, load->record_bytes);
        buffer_format(out, "\r\n");
    }
    if (channel_flush(&connection->channel, error) != STATUS_OK) {
        return error->status;
    }
    return expect(connection, "INSERTED", load->records, error);
}

/* Reads "RESERVED id size". */
static bool parse_reserved(struct slice line, uint64_t *id, uint64_t *size)
{
    return slice_is_word(text_take_until(&line, ' '), "RESERVED") &&
           text_to_number(text_take_until(&line, ' '), id) && text_to_number(line, size);
}

static enum status hold_job(struct connection *connection, struct checker *checker,
                            struct error *error)
{
    struct slice line = {0};
    if (channel_read_line(&connection->channel, &line, error) != STATUS_OK) {
        return error->status;
    }
    if (slice_is_word(line, "TIMED_OUT")) {
        return STATUS_OK;
    }

    uint64_t id = 0;
    uint64_t size = 0;
    if (!parse_reserved(line, &id, &size)) {
        return unexpected(line, error);
    }
    struct slice record = {0};
    if (channel_read_bytes(&connection->channel, size, &record, error) != STATUS_OK) {
        return error->status;
    }
    checker_receive(checker, record);
    buffer_format(&connection->channel.out, "delete %" PRIu64 "\r\n", id);
    connection->held_count++;
    return STATUS_OK;
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    size_t wanted = connection->load->records;
    for (size_t i = 0; i < wanted; i++) {
        buffer_format(&connection->channel.out, "reserve-with-timeout %d\r\n",
                      i == 0 ? WAIT_SECONDS : 0);
    }

    enum status status = channel_flush(&connection->channel, error);
    if (status == STATUS_OK) {
        status = expect(connection, "DELETED", connection->held_count, error);
    }
    connection->held_count = 0;
    for (size_t i = 0; status == STATUS_OK && i < wanted; i++) {
        status = hold_job(connection, checker, error);
    }
    *taken += connection->held_count;
    return status;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    channel_close(&connection->channel);
}

const struct backend BEANSTALKD_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_connection,
    .push = push,
    .take = take,
    .close = close_connection,
};
