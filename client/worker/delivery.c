#include "client/worker/delivery.h"

#include "client/core/client.h"
#include "common/text.h"

#define DEFAULT_REASON "the handler gave no reason"

struct reason {
    char text[REASON_BYTES_MAX + 1];
};

struct blockq_job {
    const struct keeper *keeper;
    size_t index;
    struct reason reason;
};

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
    return blockq_lease_record(job->keeper->lease, job->index, size);
}

const blockq_lease *blockq_job_lease(const blockq_job *job)
{
    return job->keeper->lease;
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
    return job->keeper->is_lost;
}

/* Without the broker's word, it is safer to assume strict order. */
static bool is_shared(const blockq_worker *worker)
{
    blockq_reply *settings = NULL;
    blockq_queue_get(worker->client, worker->queue, &settings);
    const char *order = blockq_reply_bytes(blockq_reply_find(settings, "order"), NULL);
    bool shared = order != NULL && strcmp(order, "shared") == 0;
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

static bool settle_record(struct delivery *delivery, blockq_outcome outcome)
{
    switch (outcome) {
    case BLOCKQ_OUTCOME_DONE:
        keeper_ack(&delivery->worker->keeper, delivery->job.index);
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
        if (!keeper_holds_lease(&worker->keeper) || worker->is_stopped) {
            delivery->is_cut_short = true;
            return;
        }
        blockq_job_set_reason(job, NULL);
        if (!settle_record(delivery, handler(context, job))) {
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

blockq_status delivery_run(blockq_worker *worker, const blockq_lease *lease, blockq_handler handler,
                           void *context)
{
    blockq_status status = keeper_begin(&worker->keeper, lease, &worker->failure);
    if (status != BLOCKQ_OK) {
        return status;
    }
    struct delivery delivery = {
        .worker = worker,
        .token = blockq_lease_token(lease),
        .job = {.keeper = &worker->keeper},
    };
    blockq_client_set_number(worker->client, BLOCKQ_CLIENT_LEASE_TTL_MS,
                             blockq_lease_ttl_ms(lease));
    run_records(&delivery, handler, context);

    status = keeper_end(&worker->keeper, &worker->failure);
    if (!worker->keeper.is_lost) {
        status = give_back(&delivery);
    }
    blockq_client_set_number(worker->client, BLOCKQ_CLIENT_LEASE_TTL_MS, 0);
    return status;
}
