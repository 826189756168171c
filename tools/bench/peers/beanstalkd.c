/* beanstalkd's text protocol. A record is a job, and the commands for several go in one write. */

#include <inttypes.h>
#include <stdint.h>

#include "common/buffer.h"
#include "common/status.h"
#include "common/text.h"
#include "tools/bench/peers/channel.h"
#include "tools/bench/peers/peers.h"

#define TIME_TO_RUN_SECONDS 600

/* The shortest wait that the protocol can express. */
#define WAIT_SECONDS 1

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
    if (channel_read_sized_line(&connection->channel, size, &record, error) != STATUS_OK) {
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
    size_t wanted = connection->load->take;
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
