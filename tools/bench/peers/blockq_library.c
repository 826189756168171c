/*
 * libblockq's own producer and worker. The producer is flushed after each push. The worker has its
 * defaults, so it decides how much to lease ahead, and its thread sends the acks.
 */

#include "client/blockq.h"
#include "tools/bench/peers/peers.h"

/* The first push makes the producer, or the first take the worker. */
struct connection {
    const struct target *target;
    blockq_producer *producer;
    blockq_worker *worker;
};

static enum status open_connection(const struct target *target, void *handle, struct error *error)
{
    (void)error;
    struct connection *connection = handle;
    connection->target = target;
    return STATUS_OK;
}

static enum status push(void *handle, const char *records, struct error *error)
{
    struct connection *connection = handle;
    const struct target *target = connection->target;
    const struct load *load = &target->load;
    blockq_status status = BLOCKQ_OK;

    if (connection->producer == NULL) {
        connection->producer = blockq_producer_new(target->server, target->queue);
        if (connection->producer == NULL) {
            return error_no_memory(error);
        }
        status = blockq_producer_set_number(connection->producer, BLOCKQ_PRODUCER_BLOCK_RECORDS,
                                            load->records);
    }

    for (size_t i = 0; status == BLOCKQ_OK && i < load->records; i++) {
        status = blockq_producer_add(connection->producer, records + i * load->record_bytes,
                                     load->record_bytes);
    }
    if (status != BLOCKQ_OK || blockq_producer_flush(connection->producer) != BLOCKQ_OK) {
        return error_set(error, STATUS_ERR, "%s", blockq_producer_message(connection->producer));
    }
    return STATUS_OK;
}

/* Waits for the first job, and then takes only those that have arrived. */
static enum status take(void *handle, struct checker *checker, size_t *taken, struct error *error)
{
    struct connection *connection = handle;
    const struct target *target = connection->target;
    if (connection->worker == NULL) {
        connection->worker = blockq_worker_new(target->server, target->queue);
        if (connection->worker == NULL) {
            return error_no_memory(error);
        }
    }

    blockq_status status = BLOCKQ_OK;
    size_t count = 0;
    for (; count < target->load.take; count++) {
        blockq_job *job = NULL;
        status = blockq_worker_take(connection->worker, count == 0 ? BACKEND_WAIT_MS : 0, &job);
        if (job == NULL) {
            break;
        }
        size_t size = 0;
        const char *record = blockq_job_record(job, &size);
        checker_receive(checker, slice_at(record, size));
        blockq_job_finish(job, BLOCKQ_OUTCOME_DONE);
        blockq_job_free(job);
    }
    *taken += count;

    /* The run may end after an empty wait, and by then every ack must be confirmed. */
    if (status == BLOCKQ_AGAIN) {
        status = count == 0 ? blockq_worker_flush(connection->worker, BLOCKQ_FOREVER) : BLOCKQ_OK;
    }
    if (status != BLOCKQ_OK) {
        return error_set(error, STATUS_ERR, "%s", blockq_worker_message(connection->worker));
    }
    return STATUS_OK;
}

static uint64_t count_acked(void *handle)
{
    struct connection *connection = handle;
    return blockq_worker_count(connection->worker, BLOCKQ_WORKER_TOTAL_DONE);
}

static void close_connection(void *handle)
{
    struct connection *connection = handle;
    blockq_producer_free(connection->producer);
    blockq_worker_free(connection->worker);
}

const struct backend BLOCKQ_LIBRARY_BACKEND = {
    .connection_size = sizeof(struct connection),
    .open = open_connection,
    .push = push,
    .take = take,
    .count_acked = count_acked,
    .close = close_connection,
};
