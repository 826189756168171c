/*
 * Redis Streams with one consumer group. Plain, a record is an entry, and a push is a pipeline of
 * XADDs. Packed, a whole push is one entry, which gives up acks for single records.
 */

#include <hiredis/hiredis.h>
#include <stdio.h>

#include "common/resp.h"
#include "tools/bench/peers/channel.h"
#include "tools/bench/peers/peers.h"

#define GROUP              "workers"
#define CONSUMER_NAME_SIZE 32

struct connection {
    const struct target *target;

    /* Debian's hiredis has no TLS, so with TLS the bytes go over a channel, and it only parses. */
    redisContext *context;  /* NULL with TLS */
    struct channel channel; /* commands are written here, which costs less than hiredis's way */
    redisReader *reader;

    char consumer[CONSUMER_NAME_SIZE];
    size_t entries_per_push;
    size_t entries_per_take;
    size_t entry_bytes;
    struct buffer held_ids; /* as the arguments of a command */
    size_t held_count;
};

static void begin_command(struct connection *connection, const char *name, size_t after_key)
{
    resp_write_array(&connection->channel.out, 2 + after_key);
    resp_write_text(&connection->channel.out, name);
    resp_write_text(&connection->channel.out, connection->target->queue);
}

/* They all go in one write. hiredis makes it when the first reply is asked for. */
static enum status submit(struct connection *connection, struct error *error)
{
    struct buffer *commands = &connection->channel.out;
    if (commands->failed || connection->held_ids.failed) {
        return error_no_memory(error);
    }
    if (connection->context == NULL) {
        return channel_flush(&connection->channel, error);
    }
    int result = redisAppendFormattedCommand(connection->context, commands->data, commands->size);
    buffer_truncate(commands, 0);
    return result == REDIS_OK ? STATUS_OK : error_no_memory(error);
}

static enum status receive_over_tls(struct connection *connection, void **reply,
                                    struct error *error)
{
    redisReader *reader = connection->reader;
    while (redisReaderGetReply(reader, reply) == REDIS_OK) {
        if (*reply != NULL) {
            return STATUS_OK;
        }
        struct slice bytes = {0};
        if (channel_read_some(&connection->channel, &bytes, error) != STATUS_OK) {
            return error->status;
        }
        if (redisReaderFeed(reader, bytes.data, bytes.size) != REDIS_OK) {
            break;
        }
    }
    return error_set(error, STATUS_IOERR, "Redis: %s", reader->errstr);
}

/* The caller frees the reply. NULL is a failure, which an error from the server is too. */
static redisReply *receive(struct connection *connection, struct error *error)
{
    void *received = NULL;
    if (connection->context == NULL) {
        if (receive_over_tls(connection, &received, error) != STATUS_OK) {
            return NULL;
        }
    } else if (redisGetReply(connection->context, &received) != REDIS_OK) {
        error_set(error, STATUS_IOERR, "Redis: %s", connection->context->errstr);
        return NULL;
    }
    redisReply *reply = received;
    if (reply->type == REDIS_REPLY_ERROR) {
        error_set(error, STATUS_ERR, "Redis: %s", reply->str);
        freeReplyObject(reply);
        return NULL;
    }
    return reply;
}

static enum status join_group(struct connection *connection, struct error *error)
{
    buffer_format(&connection->channel.out, "XGROUP CREATE %s " GROUP " 0 MKSTREAM\r\n",
                  connection->target->queue);
    redisReply *reply = submit(connection, error) == STATUS_OK ? receive(connection, error) : NULL;
    if (reply == NULL) {
        return strstr(error->message, "BUSYGROUP") != NULL ? STATUS_OK : error->status;
    }
    freeReplyObject(reply);
    return STATUS_OK;
}

static enum status connect_plain(struct connection *connection, struct error *error)
{
    struct timeval timeout = {.tv_sec = BACKEND_TIMEOUT_SECONDS};
    redisContext *context =
        redisConnectWithTimeout(PEER_HOST, peer_port(connection->target), timeout);
    connection->context = context;
    if (context == NULL) {
        return error_no_memory(error);
    }
    if (context->err != 0 || redisSetTimeout(context, timeout) != REDIS_OK) {
        return error_set(error, STATUS_IOERR, "Redis: %s", context->errstr);
    }
    context->reader->maxbuf = 0; /* keeps its buffer between large replies */
    return STATUS_OK;
}

static enum status connect_tls(struct connection *connection, struct error *error)
{
    connection->reader = redisReaderCreate();
    if (connection->reader == NULL) {
        return error_no_memory(error);
    }
    connection->reader->maxbuf = 0;

    const struct endpoint *endpoint = connection->target->server;
    enum status status = channel_open(&connection->channel, endpoint->port, error);
    return status == STATUS_OK ? channel_start_tls(&connection->channel, endpoint->ca.text, error)
                               : status;
}

static enum status open_stream(const struct target *target, size_t records_per_entry, void *handle,
                               struct error *error)
{
    struct connection *connection = handle;
    connection->target = target;
    connection->entries_per_push = target->load.records / records_per_entry;
    connection->entries_per_take = target->load.take / records_per_entry;
    connection->entry_bytes = target->load.record_bytes * records_per_entry;

    bool has_tls = ((const struct endpoint *)target->server)->ca.text[0] != '\0';
    if ((has_tls ? connect_tls(connection, error) : connect_plain(connection, error)) !=
        STATUS_OK) {
        return error->status;
    }
    int fd = has_tls ? connection->channel.transport.fd : connection->context->fd;
    snprintf(connection->consumer, sizeof connection->consumer, "worker-%d", fd);
    return join_group(connection, error);
}

static enum status open_plain(const struct target *target, void *handle, struct error *error)
{
    return open_stream(target, 1, handle, error);
}

static enum status open_packed(const struct target *target, void *handle, struct error *error)
{
    if (target->load.take % target->load.records != 0) {
        return error_set(error, STATUS_INVALID, "packed Redis cannot take part of a push");
    }
    return open_stream(target, target->load.records, handle, error);
}

static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    for (size_t i = 0; i < connection->entries_per_push; i++) {
        begin_command(connection, "XADD", 3);
        resp_write_text(&connection->channel.out, "*");
        resp_write_text(&connection->channel.out, "r");
        resp_write_bulk(&connection->channel.out,
                        slice_at(records + i * connection->entry_bytes, connection->entry_bytes));
    }
    if (submit(connection, error) != STATUS_OK) {
        return error->status;
    }

    for (size_t i = 0; i < connection->entries_per_push; i++) {
        redisReply *id = receive(connection, error);
        if (id == NULL) {
            return error->status;
        }
        freeReplyObject(id);
    }
    return STATUS_OK;
}

static void write_ack_and_delete(struct connection *connection)
{
    const struct buffer *ids = &connection->held_ids;
    begin_command(connection, "XACK", 1 + connection->held_count);
    resp_write_text(&connection->channel.out, GROUP);
    buffer_append(&connection->channel.out, ids->data, ids->size);
    begin_command(connection, "XDEL", connection->held_count);
    buffer_append(&connection->channel.out, ids->data, ids->size);
}

static void write_read(struct connection *connection)
{
    struct buffer *out = &connection->channel.out;
    resp_write_array(out, 11);
    resp_write_text(out, "XREADGROUP");
    resp_write_text(out, "GROUP");
    resp_write_text(out, GROUP);
    resp_write_text(out, connection->consumer);
    resp_write_text(out, "COUNT");
    resp_write_decimal(out, connection->entries_per_take);
    resp_write_text(out, "BLOCK");
    resp_write_decimal(out, BACKEND_WAIT_MS);
    resp_write_text(out, "STREAMS");
    resp_write_text(out, connection->target->queue);
    resp_write_text(out, ">");
}

static enum status expect_held_count(struct connection *connection, struct error *error)
{
    redisReply *reply = receive(connection, error);
    if (reply == NULL) {
        return error->status;
    }
    long long count = reply->integer;
    freeReplyObject(reply);
    if (count != (long long)connection->held_count) {
        return error_set(error, STATUS_ERR, "Redis finished %lld of %zu entries", count,
                         connection->held_count);
    }
    return STATUS_OK;
}

/* These take NULL, and give nothing for a part that is not there. */
static const redisReply *element(const redisReply *array, size_t index)
{
    return array != NULL && index < array->elements ? array->element[index] : NULL;
}

static struct slice bytes_of(const redisReply *reply)
{
    return reply != NULL ? slice_at(reply->str, reply->len) : slice_at(NULL, 0);
}

/* The reply is [[stream, [[id, [field, value]], ...]]], or null. Returns the number of records. */
static size_t hold_entries(struct connection *connection, const redisReply *reply,
                           struct checker *checker)
{
    const redisReply *entries = element(element(reply, 0), 1);
    size_t records = 0;
    size_t count = 0;
    buffer_truncate(&connection->held_ids, 0);

    for (; element(entries, count) != NULL; count++) {
        const redisReply *entry = element(entries, count);
        resp_write_bulk(&connection->held_ids, bytes_of(element(entry, 0)));

        struct slice rest = bytes_of(element(element(entry, 1), 1));
        for (; rest.size > 0; records++) {
            size_t size = smaller(rest.size, connection->target->load.record_bytes);
            checker_receive(checker, slice_at(rest.data, size));
            rest = slice_after(rest, size);
        }
    }
    connection->held_count = count;
    return records;
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    size_t counts_due = 0;
    if (connection->held_count > 0) {
        write_ack_and_delete(connection);
        counts_due = 2;
    }
    write_read(connection);

    enum status status = submit(connection, error);
    for (; status == STATUS_OK && counts_due > 0; counts_due--) {
        status = expect_held_count(connection, error);
    }
    redisReply *reply = status == STATUS_OK ? receive(connection, error) : NULL;
    if (reply == NULL) {
        return error->status;
    }
    *taken += hold_entries(connection, reply, checker);
    freeReplyObject(reply);
    return STATUS_OK;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    buffer_free(&connection->held_ids);
    redisFree(connection->context);
    channel_close(&connection->channel);
    if (connection->reader != NULL) {
        redisReaderFree(connection->reader);
    }
}

const struct backend REDIS_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_plain,
    .push = push,
    .take = take,
    .close = close_connection,
};

const struct backend REDIS_PACKED_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_packed,
    .push = push,
    .take = take,
    .close = close_connection,
};
