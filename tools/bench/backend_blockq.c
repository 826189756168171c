/* The backend for blockq itself. */

#include "tools/bench/backend.h"
#include "tools/cli/calls/broker.h"

struct connection {
    const struct target *target;
    blockq_client *client;
    blockq_request *ack; /* for the block that is held, or NULL */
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

static blockq_status ack_and_lease(struct connection *connection, blockq_reply **leases)
{
    blockq_client *client = connection->client;
    blockq_request *ack = connection->ack;
    connection->ack = NULL;

    blockq_status status = ack != NULL ? blockq_client_send(client, ack) : BLOCKQ_OK;
    if (status == BLOCKQ_OK) {
        blockq_request *lease = broker_request("QUEUE.LEASE", connection->target->queue);
        blockq_request_add_option(lease, "WAIT", BACKEND_WAIT_MS);
        status = blockq_client_send(client, lease);
    }
    while (status == BLOCKQ_OK && blockq_client_pending(client) > 0) {
        bool is_lease = blockq_client_pending(client) == 1;
        status = blockq_client_receive(client, BLOCKQ_FOREVER, is_lease ? leases : NULL);
    }
    return status;
}

static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    blockq_reply *leases = NULL;
    if (check(connection, ack_and_lease(connection, &leases), error) != STATUS_OK) {
        return error->status;
    }

    const blockq_reply *lease = blockq_reply_element(leases, 0);
    if (lease != NULL) {
        const blockq_reply *records = blockq_reply_find(lease, "records");
        size_t count = blockq_reply_count(records);
        for (size_t i = 0; i < count; i++) {
            checker_receive(checker, reply_bytes(blockq_reply_element(records, i)));
        }
        *taken += count;
        connection->ack = broker_lease_request("QUEUE.ACK", connection->target->queue,
                                               field_text(lease, "token"));
    }
    blockq_reply_free(leases);
    return STATUS_OK;
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    blockq_request_free(connection->ack);
    blockq_client_free(connection->client);
}

const struct backend BLOCKQ_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_connection,
    .push = push,
    .take = take,
    .close = close_connection,
};
