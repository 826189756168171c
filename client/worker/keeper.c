#include "client/worker/keeper.h"

#include <stdlib.h>

#include "client/core/client.h"
#include "common/clock.h"

/* So that one extension can be slow without the lease running out. */
#define EXTENSIONS_PER_TTL 3

bool keeper_init(struct keeper *keeper, blockq_client *client, const char *queue)
{
    keeper->client = client;
    keeper->queue = queue;
    pthread_mutex_init(&keeper->lock, NULL);
    pthread_cond_init(&keeper->renewed, NULL);
    return wakeup_open(&keeper->news);
}

void keeper_free(struct keeper *keeper)
{
    wakeup_close(&keeper->news);
    pthread_cond_destroy(&keeper->renewed);
    pthread_mutex_destroy(&keeper->lock);
}

static void let_go(struct keeper *keeper, blockq_status status)
{
    pthread_mutex_lock(&keeper->lock);
    if (status != BLOCKQ_OK && status != BLOCKQ_STALE) {
        keeper->failure = keeper->client->failure;
    }
    keeper->is_lost = true;
    pthread_cond_signal(&keeper->renewed);
    pthread_mutex_unlock(&keeper->lock);
}

static void extend(struct keeper *keeper)
{
    const char *token = blockq_lease_token(keeper->lease);
    blockq_status status = blockq_queue_extend(keeper->client, keeper->queue, token, 0);
    if (status != BLOCKQ_OK) {
        let_go(keeper, status);
        return;
    }
    pthread_mutex_lock(&keeper->lock);
    keeper->renewed_ms = clock_uptime_ms();
    keeper->renewals++;
    pthread_cond_signal(&keeper->renewed);
    pthread_mutex_unlock(&keeper->lock);
}

static void ack_up_to(struct keeper *keeper, size_t done_count)
{
    size_t unfinished = 0;
    blockq_status status = blockq_queue_ack(
        keeper->client, keeper->queue, blockq_lease_token(keeper->lease),
        keeper->done + keeper->acked_count, done_count - keeper->acked_count, &unfinished);

    pthread_mutex_lock(&keeper->lock);
    keeper->acked_count = done_count;
    pthread_mutex_unlock(&keeper->lock);

    if (status == BLOCKQ_IN_DOUBT) {
        /* Either the ack got through or the lease is over, and an extension tells which. */
        extend(keeper);
    } else if (status != BLOCKQ_OK || unfinished == 0) {
        let_go(keeper, status);
    }
}

static void *keep(void *argument)
{
    struct keeper *keeper = argument;
    uint64_t interval_ms = larger(1, blockq_lease_ttl_ms(keeper->lease) / EXTENSIONS_PER_TTL);

    while (!keeper->is_lost) {
        pthread_mutex_lock(&keeper->lock);
        size_t done_count = keeper->done_count;
        bool is_ending = keeper->is_ending;
        pthread_mutex_unlock(&keeper->lock);

        if (!is_ending && clock_uptime_ms() >= keeper->renewed_ms + interval_ms) {
            extend(keeper);
        } else if (done_count > keeper->acked_count) {
            ack_up_to(keeper, done_count);
        } else if (is_ending) {
            break;
        } else {
            wakeup_wait(&keeper->news, NULL, keeper->renewed_ms + interval_ms);
        }
    }
    return NULL;
}

blockq_status keeper_begin(struct keeper *keeper, const blockq_lease *lease,
                           struct failure *failure)
{
    keeper->done = calloc(larger(1, blockq_lease_count(lease)), sizeof *keeper->done);
    if (keeper->done == NULL) {
        return failure_no_memory(failure);
    }
    blockq_client_set_number(keeper->client, BLOCKQ_CLIENT_LEASE_TTL_MS,
                             blockq_lease_ttl_ms(lease));
    keeper->lease = lease;
    keeper->done_count = 0;
    keeper->acked_count = 0;
    keeper->renewed_ms = clock_uptime_ms();
    keeper->is_ending = false;
    keeper->is_lost = false;
    keeper->failure.status = BLOCKQ_OK;

    blockq_status status = background_start(&keeper->thread, keep, keeper, failure);
    if (status != BLOCKQ_OK) {
        free(keeper->done);
    }
    return status;
}

bool keeper_holds_lease(struct keeper *keeper)
{
    pthread_mutex_lock(&keeper->lock);
    uint64_t renewals = keeper->renewals;
    bool is_overdue = clock_uptime_ms() - keeper->renewed_ms > blockq_lease_ttl_ms(keeper->lease);
    while (is_overdue && keeper->renewals == renewals && !keeper->is_lost) {
        pthread_cond_wait(&keeper->renewed, &keeper->lock);
    }
    pthread_mutex_unlock(&keeper->lock);
    return !keeper->is_lost;
}

void keeper_ack(struct keeper *keeper, size_t index)
{
    pthread_mutex_lock(&keeper->lock);
    bool may_be_asleep = keeper->done_count == keeper->acked_count;
    keeper->done[keeper->done_count++] = index;
    pthread_mutex_unlock(&keeper->lock);

    if (may_be_asleep) {
        wakeup_signal(&keeper->news);
    }
}

blockq_status keeper_end(struct keeper *keeper, struct failure *failure)
{
    pthread_mutex_lock(&keeper->lock);
    keeper->is_ending = true;
    pthread_mutex_unlock(&keeper->lock);
    wakeup_signal(&keeper->news);

    pthread_join(keeper->thread, NULL);
    free(keeper->done);
    if (keeper->failure.status != BLOCKQ_OK) {
        *failure = keeper->failure;
    }
    return keeper->failure.status;
}
