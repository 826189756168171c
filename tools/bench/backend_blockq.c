/* The backend for blockq, through the library's calls. */

#include "tools/bench/backend.h"
#include "tools/cli/calls/broker.h"

struct connection {
    const struct target *target;
    blockq_client *client;
    blockq_reply *held; /* the leases that the last take got, or NULL */
};

static enum status check(const struct connection *connection, blockq_status status,
                         struct error *error)
{
    if (status == BLOCKQ_OK) {
        return STATUS_OK;
    }
    return error_set(error, status_from_word(slice_of(blockq_status_name(status))), "%s",
                     blockq_client_message(connection->client));
}

static enum status open_connection(const struct target *target, void *handle, struct error *error)
{
    struct connection *connection = handle;
    connection->target = target;
    connection->client = blockq_client_copy(target->server);
    if (connection->client == NULL) {
        return error_no_memory(error);
    }

    /* A run that reconnected would measure the outage. */
    blockq_status status =
        blockq_client_set_number(connection->client, BLOCKQ_CLIENT_RECONNECT_MS, 0);
    if (status == BLOCKQ_OK) {
        status = blockq_client_connect(connection->client);
    }
    return check(connection, status, error);
}

/* Not blockq_queue_push, which adds an idempotency key: the peers' pushes have none. */
static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    const struct load *load = &connection->target->load;

    blockq_request *request = broker_request("QUEUE.PUSH", connection->target->queue);
    blockq_request_add_text(request, "RECORDS");
    for (size_t i = 0; i < load->records; i++) {
        blockq_request_add_bytes(request, records + i * load->record_bytes, load->record_bytes);
    }
    return check(connection, blockq_client_call(connection->client, request, NULL), error);
}

static blockq_request *ack_request(const char *queue, const blockq_reply *lease)
{
    const blockq_reply *indexes = blockq_reply_find(lease, "indexes"); /* only with MAX */
    size_t count = blockq_reply_count(blockq_reply_find(lease, "records"));

    blockq_request *ack = broker_lease_request("QUEUE.ACK", queue, field_text(lease, "token"));
    blockq_request_add_text(ack, "RECORDS");
    for (size_t i = 0; i < count; i++) {
        const blockq_reply *index = blockq_reply_element(indexes, i);
        blockq_request_add_number(ack, index != NULL ? (uint64_t)blockq_reply_integer(index) : i);
    }
    return ack;
}

static blockq_status send_acks_and_lease(const struct connection *connection)
{
    const struct target *target = connection->target;
    for (size_t i = 0; i < blockq_reply_count(connection->held); i++) {
        blockq_request *ack = ack_request(target->queue, blockq_reply_element(connection->held, i));
        blockq_status status = blockq_client_send(connection->client, ack);
        if (status != BLOCKQ_OK) {
            return status;
        }
    }

    blockq_request *lease = broker_request("QUEUE.LEASE", target->queue);
    blockq_request_add_option(lease, "WAIT", BACKEND_WAIT_MS);
    if (!takes_whole_pushes(&target->load)) {
        blockq_request_add_option(lease, "MAX", target->load.take);
    }
    return blockq_client_send(connection->client, lease);
}

/* The last reply, which is the lease's, stays in `held`. */
static enum status receive_replies(struct connection *connection, struct error *error)
{
    blockq_client *client = connection->client;
    enum status status = STATUS_OK;
    while (status == STATUS_OK && blockq_client_pending(client) > 0) {
        blockq_reply_free(connection->held);
        status = check(connection, blockq_client_receive(client, BLOCKQ_FOREVER, &connection->held),
                       error);
        if (status == STATUS_OK && blockq_client_pending(client) > 0) {
            status = check_all_acked(blockq_reply_integer(connection->held), error);
        }
    }
    return status;
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    if (check(connection, send_acks_and_lease(connection), error) != STATUS_OK ||
        receive_replies(connection, error) != STATUS_OK) {
        return error->status;
    }

    for (size_t nth = 0; nth < blockq_reply_count(connection->held); nth++) {
        const blockq_reply *lease = blockq_reply_element(connection->held, nth);
        const blockq_reply *records = blockq_reply_find(lease, "records");
        size_t count = blockq_reply_count(records);
        for (size_t i = 0; i < count; i++) {
            checker_receive(checker, reply_bytes(blockq_reply_element(records, i)));
        }
        *taken += count;
    }
    return STATUS_OK;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    blockq_reply_free(connection->held);
    blockq_client_free(connection->client);
}

const struct backend BLOCKQ_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_connection,
    .push = push,
    .take = take,
    .close = close_connection,
};
