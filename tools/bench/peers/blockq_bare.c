/* blockq's protocol on OpenSSL alone: the counterpart of the Redis driver, without libblockq. */

#include "common/text.h"
#include "common/text_file.h"
#include "tools/bench/peers/channel.h"
#include "tools/bench/peers/peers.h"

struct connection {
    const struct target *target;
    struct channel channel; /* between two takes, its output holds the acks of the held leases */
    size_t held_leases;

    /* Of the lease that is being read, as the arguments of a command. */
    struct buffer token;
    struct buffer indexes;
};

static void begin_command(struct connection *connection, const char *name, size_t after_queue)
{
    resp_write_array(&connection->channel.out, 2 + after_queue);
    resp_write_text(&connection->channel.out, name);
    resp_write_text(&connection->channel.out, connection->target->queue);
}

/* An error from the broker is a failure. */
static enum status receive(struct connection *connection, struct resp_item *item,
                           struct error *error)
{
    if (channel_read_item(&connection->channel, item, error) != STATUS_OK) {
        return error->status;
    }
    if (item->type == RESP_ERROR) {
        return error_set(error, STATUS_ERR, "blockq answered '%s'", text_excerpt(item->text).text);
    }
    return STATUS_OK;
}

static enum status expect(struct connection *connection, enum resp_type type,
                          struct resp_item *item, struct error *error)
{
    if (receive(connection, item, error) != STATUS_OK) {
        return error->status;
    }
    if (item->type != type) {
        return error_set(error, STATUS_ERR, "blockq sent a '%c' in place of a '%c'", item->type,
                         type);
    }
    return STATUS_OK;
}

/* Reads a whole value, with all that is nested in it. */
static enum status skip(struct connection *connection, struct error *error)
{
    for (int64_t left = 1; left > 0; left--) {
        struct resp_item item;
        if (receive(connection, &item, error) != STATUS_OK) {
            return error->status;
        }
        if (item.type == RESP_ARRAY || item.type == RESP_MAP) {
            left += item.type == RESP_MAP ? 2 * item.number : item.number;
        }
    }
    return STATUS_OK;
}

static enum status call(struct connection *connection, struct error *error)
{
    enum status status = channel_flush(&connection->channel, error);
    return status == STATUS_OK ? skip(connection, error) : status;
}

static enum status open_connection(const struct target *target, void *handle, struct error *error)
{
    struct connection *connection = handle;
    const struct endpoint *endpoint = target->server;
    connection->target = target;
    if (channel_open(&connection->channel, endpoint->port, error) != STATUS_OK ||
        channel_start_tls(&connection->channel, endpoint->ca.text, error) != STATUS_OK) {
        return error->status;
    }

    struct buffer *out = &connection->channel.out;
    resp_write_array(out, 5);
    resp_write_text(out, "HELLO");
    resp_write_decimal(out, RESP_3);
    resp_write_text(out, "AUTH");
    resp_write_text(out, "default");
    resp_write_bulk(out, text_file_trim(buffer_slice(&endpoint->token)));
    return call(connection, error);
}

static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    const struct load *load = &connection->target->load;
    struct buffer *out = &connection->channel.out;

    begin_command(connection, "QUEUE.PUSH", 1 + load->records);
    resp_write_text(out, "RECORDS");
    for (size_t i = 0; i < load->records; i++) {
        resp_write_bulk(out, slice_at(records + i * load->record_bytes, load->record_bytes));
    }
    return call(connection, error);
}

/* ---- Leases --------------------------------------------------------------------------------- */

static void write_lease(struct connection *connection)
{
    const struct load *load = &connection->target->load;
    struct buffer *out = &connection->channel.out;

    begin_command(connection, "QUEUE.LEASE", takes_whole_pushes(load) ? 2 : 4);
    resp_write_text(out, "WAIT");
    resp_write_decimal(out, BACKEND_WAIT_MS);
    if (!takes_whole_pushes(load)) {
        resp_write_text(out, "MAX");
        resp_write_decimal(out, load->take);
    }
}

static enum status read_token(struct connection *connection, struct error *error)
{
    struct resp_item token;
    if (expect(connection, RESP_BULK, &token, error) != STATUS_OK) {
        return error->status;
    }
    resp_write_bulk(&connection->token, token.text);
    return STATUS_OK;
}

static enum status read_indexes(struct connection *connection, struct error *error)
{
    struct resp_item array;
    if (expect(connection, RESP_ARRAY, &array, error) != STATUS_OK) {
        return error->status;
    }
    for (int64_t i = 0; i < array.number; i++) {
        struct resp_item index;
        if (expect(connection, RESP_INTEGER, &index, error) != STATUS_OK) {
            return error->status;
        }
        resp_write_decimal(&connection->indexes, (uint64_t)index.number);
    }
    return STATUS_OK;
}

static enum status read_records(struct connection *connection, struct checker *checker,
                                size_t *count, struct error *error)
{
    struct resp_item array;
    if (expect(connection, RESP_ARRAY, &array, error) != STATUS_OK) {
        return error->status;
    }
    *count = (size_t)array.number;
    for (size_t i = 0; i < *count; i++) {
        struct resp_item record;
        if (expect(connection, RESP_BULK, &record, error) != STATUS_OK) {
            return error->status;
        }
        checker_receive(checker, record.text);
    }
    return STATUS_OK;
}

static enum status write_ack(struct connection *connection, size_t count, struct error *error)
{
    struct buffer *out = &connection->channel.out;
    if (connection->token.failed || connection->indexes.failed) {
        return error_no_memory(error);
    }

    begin_command(connection, "QUEUE.ACK", 2 + count);
    buffer_append(out, connection->token.data, connection->token.size);
    resp_write_text(out, "RECORDS");
    buffer_append(out, connection->indexes.data, connection->indexes.size);

    /* The lease of a whole block lists no indexes. */
    for (size_t i = 0; connection->indexes.size == 0 && i < count; i++) {
        resp_write_decimal(out, i);
    }
    buffer_truncate(&connection->token, 0);
    buffer_truncate(&connection->indexes, 0);
    return STATUS_OK;
}

static enum status hold_lease(struct connection *connection, struct checker *checker, size_t *taken,
                              struct error *error)
{
    struct resp_item map;
    size_t count = 0;
    enum status status = expect(connection, RESP_MAP, &map, error);
    for (int64_t i = 0; status == STATUS_OK && i < map.number; i++) {
        struct resp_item key;
        if (receive(connection, &key, error) != STATUS_OK) {
            return error->status;
        }
        if (slice_equal(key.text, slice_of("token"))) {
            status = read_token(connection, error);
        } else if (slice_equal(key.text, slice_of("indexes"))) {
            status = read_indexes(connection, error);
        } else if (slice_equal(key.text, slice_of("records"))) {
            status = read_records(connection, checker, &count, error);
        } else {
            status = skip(connection, error);
        }
    }
    *taken += count;
    return status == STATUS_OK ? write_ack(connection, count, error) : status;
}

static enum status confirm_ack(struct connection *connection, struct error *error)
{
    struct resp_item left;
    if (expect(connection, RESP_INTEGER, &left, error) != STATUS_OK) {
        return error->status;
    }
    return check_all_acked(left.number, error);
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    write_lease(connection);
    enum status status = channel_flush(&connection->channel, error);
    for (size_t i = 0; status == STATUS_OK && i < connection->held_leases; i++) {
        status = confirm_ack(connection, error);
    }

    struct resp_item leases;
    if (status != STATUS_OK || expect(connection, RESP_ARRAY, &leases, error) != STATUS_OK) {
        return error->status;
    }
    connection->held_leases = (size_t)leases.number;
    for (size_t i = 0; status == STATUS_OK && i < connection->held_leases; i++) {
        status = hold_lease(connection, checker, taken, error);
    }
    return status;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    buffer_free(&connection->token);
    buffer_free(&connection->indexes);
    channel_close(&connection->channel);
}

const struct backend BLOCKQ_BARE_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_connection,
    .push = push,
    .take = take,
    .close = close_connection,
};
