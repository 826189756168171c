/*
 * A RabbitMQ quorum queue. A record is a persistent message, and a push waits for all its confirms.
 * A worker subscribes with a prefetch, and acks many messages at once. AMQP does not answer an ack,
 * so here alone a worker does not wait until its ack is durable.
 */

#include <amqp.h>
#include <amqp_tcp_socket.h>
#include <sys/time.h>

#include "common/clock.h"
#include "tools/bench/peers/peers.h"

#define CHANNEL 1

/* The server sends ahead while a worker is busy, but only this much. */
#define PREFETCH_TAKES 4

struct connection {
    const struct load *load;
    amqp_bytes_t queue;
    amqp_connection_state_t state;
    bool is_subscribed;
    uint64_t published;
    uint64_t held_tag; /* of the last delivery that is not acked, or 0 */
};

static enum status check(int outcome, struct error *error)
{
    if (outcome != AMQP_STATUS_OK) {
        return error_set(error, STATUS_IOERR, "RabbitMQ: %s", amqp_error_string2(outcome));
    }
    return STATUS_OK;
}

static enum status check_reply(amqp_rpc_reply_t reply, const char *step, struct error *error)
{
    if (reply.reply_type == AMQP_RESPONSE_NORMAL) {
        return STATUS_OK;
    }
    bool is_local = reply.reply_type == AMQP_RESPONSE_LIBRARY_EXCEPTION;
    return error_set(error, STATUS_ERR, "RabbitMQ: cannot %s: %s", step,
                     is_local ? amqp_error_string2(reply.library_error) : "the server refused");
}

/* librabbitmq's calls give NULL for a failure, and keep its cause. */
static enum status check_call(const struct connection *connection, const void *result,
                              const char *step, struct error *error)
{
    return result != NULL ? STATUS_OK
                          : check_reply(amqp_get_rpc_reply(connection->state), step, error);
}

static enum status log_in(struct connection *connection, uint16_t port, struct error *error)
{
    amqp_connection_state_t state = connection->state;
    amqp_socket_t *socket = amqp_tcp_socket_new(state);
    if (socket == NULL) {
        return error_no_memory(error);
    }

    struct timeval timeout = {.tv_sec = BACKEND_TIMEOUT_SECONDS};
    if (check(amqp_socket_open_noblock(socket, PEER_HOST, port, &timeout), error) != STATUS_OK ||
        check(amqp_set_rpc_timeout(state, &timeout), error) != STATUS_OK) {
        return error->status;
    }
    return check_reply(amqp_login(state, "/", CHANNEL, AMQP_DEFAULT_FRAME_SIZE, 0,
                                  AMQP_SASL_METHOD_PLAIN, "guest", "guest"),
                       "log in", error);
}

static enum status declare_queue(struct connection *connection, struct error *error)
{
    amqp_table_entry_t type = {
        .key = amqp_cstring_bytes("x-queue-type"),
        .value = {.kind = AMQP_FIELD_KIND_UTF8, .value.bytes = amqp_cstring_bytes("quorum")},
    };
    amqp_table_t arguments = {.num_entries = 1, .entries = &type};
    const void *result = amqp_queue_declare(
        connection->state, CHANNEL, connection->queue, /* passive */ false,
        /* durable */ true, /* exclusive */ false, /* auto-delete */ false, arguments);
    return check_call(connection, result, "declare the queue", error);
}

static enum status open_connection(const struct target *target, void *handle, struct error *error)
{
    struct connection *connection = handle;
    amqp_connection_state_t state = amqp_new_connection();
    connection->load = &target->load;
    connection->queue = amqp_cstring_bytes(target->queue);
    connection->state = state;
    if (state == NULL) {
        return error_no_memory(error);
    }

    enum status status = log_in(connection, peer_port(target), error);
    if (status == STATUS_OK) {
        status = check_call(connection, amqp_channel_open(state, CHANNEL), "open a channel", error);
    }
    if (status == STATUS_OK) {
        status = check_call(connection, amqp_confirm_select(state, CHANNEL), "get confirms", error);
    }
    return status == STATUS_OK ? declare_queue(connection, error) : status;
}

/* One queue confirms in order, so the last message's confirm stands for the whole push. */
static enum status await_confirms(struct connection *connection, struct error *error)
{
    uint64_t confirmed = 0;
    while (confirmed < connection->published) {
        struct timeval timeout = {.tv_sec = BACKEND_TIMEOUT_SECONDS};
        amqp_frame_t frame;
        if (check(amqp_simple_wait_frame_noblock(connection->state, &frame, &timeout), error) !=
            STATUS_OK) {
            return error->status;
        }
        if (frame.frame_type != AMQP_FRAME_METHOD ||
            frame.payload.method.id != AMQP_BASIC_ACK_METHOD) {
            return error_set(error, STATUS_ERR, "RabbitMQ did not confirm a message");
        }
        const amqp_basic_ack_t *confirm = frame.payload.method.decoded;
        confirmed = confirm->delivery_tag;
    }
    amqp_maybe_release_buffers(connection->state);
    return STATUS_OK;
}

static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    const struct load *load = connection->load;
    const amqp_basic_properties_t properties = {
        ._flags = AMQP_BASIC_DELIVERY_MODE_FLAG,
        .delivery_mode = AMQP_DELIVERY_PERSISTENT,
    };

    for (size_t i = 0; i < load->records; i++) {
        amqp_bytes_t body = {
            .len = load->record_bytes,
            .bytes = (void *)(records + i * load->record_bytes),
        };
        int outcome =
            amqp_basic_publish(connection->state, CHANNEL, amqp_empty_bytes, connection->queue,
                               /* mandatory */ false, /* immediate */ false, &properties, body);
        if (check(outcome, error) != STATUS_OK) {
            return error->status;
        }
        connection->published++;
    }
    return await_confirms(connection, error);
}

static enum status subscribe(struct connection *connection, struct error *error)
{
    uint16_t prefetch = (uint16_t)smaller(PREFETCH_TAKES * connection->load->take, UINT16_MAX);
    const void *result = amqp_basic_qos(connection->state, CHANNEL, /* bytes */ 0, prefetch,
                                        /* global */ false);
    if (result != NULL) {
        result = amqp_basic_consume(connection->state, CHANNEL, connection->queue, amqp_empty_bytes,
                                    /* no-local */ false, /* no-ack */ false, /* exclusive */ false,
                                    amqp_empty_table);
    }
    connection->is_subscribed = true;
    return check_call(connection, result, "subscribe", error);
}

/* Waits for the first message, and then takes only those that have arrived. */
static enum status hold_messages(struct connection *connection, struct checker *checker,
                                 size_t *taken, struct error *error)
{
    for (size_t i = 0; i < connection->load->take; i++) {
        struct timeval wait = {.tv_usec = i == 0 ? BACKEND_WAIT_MS * US_PER_MS : 0};
        amqp_envelope_t envelope;
        amqp_maybe_release_buffers(connection->state);
        amqp_rpc_reply_t reply = amqp_consume_message(connection->state, &envelope, &wait, 0);
        if (reply.reply_type != AMQP_RESPONSE_NORMAL) {
            bool is_empty = reply.library_error == AMQP_STATUS_TIMEOUT;
            return is_empty ? STATUS_OK : check_reply(reply, "receive a message", error);
        }
        checker_receive(checker, slice_at(envelope.message.body.bytes, envelope.message.body.len));
        connection->held_tag = envelope.delivery_tag;
        (*taken)++;
        amqp_destroy_envelope(&envelope);
    }
    return STATUS_OK;
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    enum status status = connection->is_subscribed ? STATUS_OK : subscribe(connection, error);
    if (status == STATUS_OK && connection->held_tag != 0) {
        int outcome =
            amqp_basic_ack(connection->state, CHANNEL, connection->held_tag, /* multiple */ true);
        status = check(outcome, error);
        connection->held_tag = 0;
    }
    return status == STATUS_OK ? hold_messages(connection, checker, taken, error) : status;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    if (connection->state != NULL && amqp_get_sockfd(connection->state) >= 0) {
        amqp_connection_close(connection->state, AMQP_REPLY_SUCCESS);
    }
    amqp_destroy_connection(connection->state);
}

const struct backend RABBITMQ_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_connection,
    .push = push,
    .take = take,
    .close = close_connection,
};
