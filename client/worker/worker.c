/*
 * The worker. It leases a block and runs the handler on each record, while its heartbeat thread
 * acks and extends. It then gives back what is unfinished, and leases the next.
 */
#include <stdlib.h>

#include "client/calls/lease.h"
#include "client/dispatch/client.h"
#include "client/worker/heartbeat.h"
#include "common/text.h"

/*
 * A stop lets a long poll end by itself. Disconnecting would be quicker, but a block that was
 * granted at that moment would stay leased until its TTL.
 */
#define LEASE_WAIT_MS 500
#define STOP_GRACE_MS 3000

#define DEFAULT_REASON "the handler gave no reason"

#define WORKER_SETTINGS (BLOCKQ_WORKER_VERSION + 1)

static const struct number_range RANGES[WORKER_SETTINGS] = {
    [BLOCKQ_WORKER_TTL_MS] = {.what = "the lease's length in ms"},
    [BLOCKQ_WORKER_IDLE_MS] = {.what = "the idle time in ms", .may_be_endless = true},
    [BLOCKQ_WORKER_VERSION] = {.what = "the version", .maximum = VERSION_MAX},
};

struct blockq_worker {
    char *queue;
    blockq_client *client; /* for the thread that runs the handler */
    struct heartbeat heartbeat;

    struct number settings[WORKER_SETTINGS];

    atomic_bool is_stopped;
    struct failure failure;
};

struct reason {
    char text[REASON_BYTES_MAX + 1];
};

struct blockq_job {
    const struct heartbeat *heartbeat;
    size_t index;
    struct reason reason;
};

/* One leased block on its way through the handler. */
struct delivery {
    blockq_worker *worker;
    const char *token;
    blockq_job job;
    bool has_failed;
    struct reason first_reason;
    bool is_cut_short; /* by a stop, with records not begun */
};

const char *blockq_job_record(const blockq_job *job, size_t *size)
{
    return blockq_lease_record(job->heartbeat->lease, job->index, size);
}

const blockq_lease *blockq_job_lease(const blockq_job *job)
{
    return job->heartbeat->lease;
}

size_t blockq_job_index(const blockq_job *job)
{
    return job->index;
}

void blockq_job_set_reason(blockq_job *job, const char *reason)
{
    struct slice text =
        text_clip(slice_of(reason != NULL ? reason : DEFAULT_REASON), REASON_BYTES_MAX);
    memcpy(job->reason.text, text.data, text.size);
    job->reason.text[text.size] = '\0';
}

bool blockq_job_is_lost(const blockq_job *job)
{
    return job->heartbeat->is_lost;
}

/* If the broker does not say, it is safer to assume strict order. */
static bool is_shared(const blockq_worker *worker)
{
    blockq_reply *settings = NULL;
    blockq_queue_get(worker->client, worker->queue, &settings);
    bool shared = slice_equal(reply_slice(settings, "order"), slice_of("shared"));
    blockq_reply_free(settings);
    return shared;
}

/* Each of these returns whether the next record may run. */
static bool note_retry(struct delivery *delivery)
{
    if (delivery->has_failed) {
        return true;
    }
    delivery->has_failed = true;
    delivery->first_reason = delivery->job.reason;
    return is_shared(delivery->worker);
}

static bool dead_letter(struct delivery *delivery)
{
    const blockq_worker *worker = delivery->worker;
    blockq_status status =
        blockq_queue_dead_letter(worker->client, worker->queue, delivery->token,
                                 delivery->job.reason.text, &delivery->job.index, 1);
    if (status == BLOCKQ_OK || status == BLOCKQ_STALE) {
        return status == BLOCKQ_OK;
    }
    return note_retry(delivery);
}

static bool apply_outcome(struct delivery *delivery, blockq_outcome outcome)
{
    switch (outcome) {
    case BLOCKQ_OUTCOME_DONE:
        heartbeat_ack(&delivery->worker->heartbeat, delivery->job.index);
        return true;
    case BLOCKQ_OUTCOME_DEAD:
        return dead_letter(delivery);
    default:
        return note_retry(delivery);
    }
}

static void run_records(struct delivery *delivery, blockq_handler handler, void *context)
{
    blockq_worker *worker = delivery->worker;
    blockq_job *job = &delivery->job;

    for (; job->index < blockq_lease_count(blockq_job_lease(job)); job->index++) {
        if (blockq_job_record(job, NULL) == NULL) {
            continue;
        }
        if (!heartbeat_holds_lease(&worker->heartbeat) || worker->is_stopped) {
            delivery->is_cut_short = true;
            return;
        }
        blockq_job_set_reason(job, NULL);
        if (!apply_outcome(delivery, handler(context, job))) {
            return;
        }
    }
}

/* Records that never ran must not be charged a delivery, even if a neighbour failed. */
static blockq_status give_back(const struct delivery *delivery)
{
    blockq_worker *worker = delivery->worker;
    blockq_status status =
        delivery->has_failed && !delivery->is_cut_short
            ? blockq_queue_nack(worker->client, worker->queue, delivery->token,
                                delivery->first_reason.text)
            : blockq_queue_release(worker->client, worker->queue, delivery->token);

    /* If it is in doubt, the lease is over or will run out. */
    if (status == BLOCKQ_OK || status == BLOCKQ_STALE || status == BLOCKQ_IN_DOUBT) {
        return BLOCKQ_OK;
    }
    worker->failure = worker->client->failure;
    return status;
}

/* Runs the records, and gives back what is left. */
static blockq_status run_delivery(blockq_worker *worker, const blockq_lease *lease,
                                  blockq_handler handler, void *context)
{
    blockq_status status = heartbeat_begin(&worker->heartbeat, lease, &worker->failure);
    if (status != BLOCKQ_OK) {
        return status;
    }
    struct delivery delivery = {
        .worker = worker,
        .token = blockq_lease_token(lease),
        .job = {.heartbeat = &worker->heartbeat},
    };
    blockq_client_set_number(worker->client, BLOCKQ_CLIENT_LEASE_TTL_MS,
                             blockq_lease_ttl_ms(lease));
    run_records(&delivery, handler, context);

    status = heartbeat_end(&worker->heartbeat, &worker->failure);
    if (!worker->heartbeat.is_lost) {
        status = give_back(&delivery);
    }
    blockq_client_set_number(worker->client, BLOCKQ_CLIENT_LEASE_TTL_MS, 0);
    return status;
}

static blockq_client *copy_client(const blockq_client *client)
{
    blockq_client *copy = client_copy_for_handle(client);
    if (copy != NULL) {
        copy->grace_ms = STOP_GRACE_MS;
    }
    return copy;
}

blockq_worker *blockq_worker_new(const blockq_client *client, const char *queue)
{
    blockq_worker *worker = calloc(1, sizeof *worker);
    if (worker == NULL) {
        return NULL;
    }
    worker->queue = strdup(queue != NULL ? queue : "");
    worker->client = copy_client(client);
    if (!heartbeat_init(&worker->heartbeat, copy_client(client), worker->queue) ||
        worker->heartbeat.client == NULL || worker->client == NULL || worker->queue == NULL) {
        blockq_worker_free(worker);
        return NULL;
    }

    /* It first connects once there is a lease, so a broker that it misses then is restarting. */
    router_assume_connected(&worker->heartbeat.client->router);
    return worker;
}

void blockq_worker_free(blockq_worker *worker)
{
    if (worker != NULL) {
        heartbeat_free(&worker->heartbeat);
        blockq_client_free(worker->heartbeat.client);
        blockq_client_free(worker->client);
        free(worker->queue);
        free(worker);
    }
}

blockq_status blockq_worker_set_number(blockq_worker *worker, blockq_worker_number setting,
                                       uint64_t number)
{
    return numbers_set(worker->settings, RANGES, WORKER_SETTINGS, (int)setting, number,
                       &worker->failure);
}

static blockq_status lease_once(blockq_worker *worker, uint64_t wait_ms, blockq_lease **lease)
{
    const struct number *settings = worker->settings;
    blockq_status status =
        lease_block(worker->client, worker->queue, settings[BLOCKQ_WORKER_VERSION],
                    settings[BLOCKQ_WORKER_TTL_MS].value, wait_ms, lease);
    if (status == BLOCKQ_OK || worker->is_stopped) {
        return BLOCKQ_OK;
    }
    worker->failure = worker->client->failure;
    return status;
}

/* OK with no lease if the worker is stopped or idle. Time without a broker is not idle time. */
static blockq_status await_lease(blockq_worker *worker, blockq_lease **lease)
{
    *lease = NULL;
    uint64_t idle_left_ms = number_or(worker->settings[BLOCKQ_WORKER_IDLE_MS], BLOCKQ_FOREVER);
    while (!worker->is_stopped) {
        uint64_t wait_ms = smaller(idle_left_ms, LEASE_WAIT_MS);
        blockq_status status = lease_once(worker, wait_ms, lease);
        idle_left_ms -= wait_ms;
        if (status != BLOCKQ_OK || *lease != NULL || idle_left_ms == 0) {
            return status;
        }
    }
    return BLOCKQ_OK;
}

blockq_status blockq_worker_run(blockq_worker *worker, blockq_handler handler, void *context)
{
    if (handler == NULL) {
        return failure_set(&worker->failure, BLOCKQ_INVALID, "the handler is NULL");
    }
    for (;;) {
        blockq_lease *lease = NULL;
        blockq_status status = await_lease(worker, &lease);
        if (lease == NULL) {
            return status;
        }
        status = run_delivery(worker, lease, handler, context);
        blockq_lease_free(lease);
        if (status != BLOCKQ_OK) {
            return status;
        }
    }
}

void blockq_worker_stop(blockq_worker *worker)
{
    if (!atomic_exchange(&worker->is_stopped, true)) {
        blockq_client_interrupt(worker->client);
        blockq_client_interrupt(worker->heartbeat.client);
    }
}

const char *blockq_worker_message(const blockq_worker *worker)
{
    return worker->failure.message;
}
