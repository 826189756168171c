#include "client/worker/heartbeat.h"

#include <stdlib.h>

#include "client/dispatch/client.h"
#include "common/clock.h"

/* So that one extension can be slow without the lease running out. */
#define EXTENSIONS_PER_TTL 3

bool heartbeat_init(struct heartbeat *heartbeat, blockq_client *client, const char *queue)
{
    heartbeat->client = client;
    heartbeat->queue = queue;
    pthread_mutex_init(&heartbeat->lock, NULL);
    pthread_cond_init(&heartbeat->renewed, NULL);
    return wakeup_open(&heartbeat->wakeup);
}

void heartbeat_free(struct heartbeat *heartbeat)
{
    wakeup_close(&heartbeat->wakeup);
    pthread_cond_destroy(&heartbeat->renewed);
    pthread_mutex_destroy(&heartbeat->lock);
}

static void mark_lost(struct heartbeat *heartbeat, blockq_status status)
{
    pthread_mutex_lock(&heartbeat->lock);
    if (status != BLOCKQ_OK && status != BLOCKQ_STALE) {
        heartbeat->failure = heartbeat->client->failure;
    }
    heartbeat->is_lost = true;
    pthread_cond_signal(&heartbeat->renewed);
    pthread_mutex_unlock(&heartbeat->lock);
}

static void extend(struct heartbeat *heartbeat)
{
    const char *token = blockq_lease_token(heartbeat->lease);
    blockq_status status = blockq_queue_extend(heartbeat->client, heartbeat->queue, token, 0);
    if (status != BLOCKQ_OK) {
        mark_lost(heartbeat, status);
        return;
    }
    pthread_mutex_lock(&heartbeat->lock);
    heartbeat->renewed_ms = clock_uptime_ms();
    heartbeat->renewals++;
    pthread_cond_signal(&heartbeat->renewed);
    pthread_mutex_unlock(&heartbeat->lock);
}

static void ack_up_to(struct heartbeat *heartbeat, size_t done_count)
{
    size_t unfinished = 0;
    blockq_status status = blockq_queue_ack(
        heartbeat->client, heartbeat->queue, blockq_lease_token(heartbeat->lease),
        heartbeat->done + heartbeat->acked_count, done_count - heartbeat->acked_count, &unfinished);

    pthread_mutex_lock(&heartbeat->lock);
    heartbeat->acked_count = done_count;
    pthread_mutex_unlock(&heartbeat->lock);

    if (status == BLOCKQ_IN_DOUBT) {
        /* Either the ack got through or the lease is over, and an extension tells which. */
        extend(heartbeat);
    } else if (status != BLOCKQ_OK || unfinished == 0) {
        mark_lost(heartbeat, status);
    }
}

static void *run_heartbeat(void *argument)
{
    struct heartbeat *heartbeat = argument;
    uint64_t interval_ms = larger(1, blockq_lease_ttl_ms(heartbeat->lease) / EXTENSIONS_PER_TTL);

    while (!heartbeat->is_lost) {
        pthread_mutex_lock(&heartbeat->lock);
        size_t done_count = heartbeat->done_count;
        bool is_ending = heartbeat->is_ending;
        pthread_mutex_unlock(&heartbeat->lock);

        if (!is_ending && clock_uptime_ms() >= heartbeat->renewed_ms + interval_ms) {
            extend(heartbeat);
        } else if (done_count > heartbeat->acked_count) {
            ack_up_to(heartbeat, done_count);
        } else if (is_ending) {
            break;
        } else {
            wakeup_wait(&heartbeat->wakeup, NULL, heartbeat->renewed_ms + interval_ms);
        }
    }
    return NULL;
}

blockq_status heartbeat_begin(struct heartbeat *heartbeat, const blockq_lease *lease,
                              struct failure *failure)
{
    heartbeat->done = calloc(larger(1, blockq_lease_count(lease)), sizeof *heartbeat->done);
    if (heartbeat->done == NULL) {
        return failure_no_memory(failure);
    }
    blockq_client_set_number(heartbeat->client, BLOCKQ_CLIENT_LEASE_TTL_MS,
                             blockq_lease_ttl_ms(lease));
    heartbeat->lease = lease;
    heartbeat->done_count = 0;
    heartbeat->acked_count = 0;
    heartbeat->renewed_ms = clock_uptime_ms();
    heartbeat->is_ending = false;
    heartbeat->is_lost = false;
    heartbeat->failure.status = BLOCKQ_OK;

    blockq_status status = background_start(&heartbeat->thread, run_heartbeat, heartbeat, failure);
    if (status != BLOCKQ_OK) {
        free(heartbeat->done);
    }
    return status;
}

bool heartbeat_holds_lease(struct heartbeat *heartbeat)
{
    pthread_mutex_lock(&heartbeat->lock);
    uint64_t renewals = heartbeat->renewals;
    bool is_overdue =
        clock_uptime_ms() - heartbeat->renewed_ms > blockq_lease_ttl_ms(heartbeat->lease);
    while (is_overdue && heartbeat->renewals == renewals && !heartbeat->is_lost) {
        pthread_cond_wait(&heartbeat->renewed, &heartbeat->lock);
    }
    pthread_mutex_unlock(&heartbeat->lock);
    return !heartbeat->is_lost;
}

void heartbeat_ack(struct heartbeat *heartbeat, size_t index)
{
    pthread_mutex_lock(&heartbeat->lock);
    bool may_be_asleep = heartbeat->done_count == heartbeat->acked_count;
    heartbeat->done[heartbeat->done_count++] = index;
    pthread_mutex_unlock(&heartbeat->lock);

    if (may_be_asleep) {
        wakeup_signal(&heartbeat->wakeup);
    }
}

blockq_status heartbeat_end(struct heartbeat *heartbeat, struct failure *failure)
{
    pthread_mutex_lock(&heartbeat->lock);
    heartbeat->is_ending = true;
    pthread_mutex_unlock(&heartbeat->lock);
    wakeup_signal(&heartbeat->wakeup);

    pthread_join(heartbeat->thread, NULL);
    free(heartbeat->done);
    if (heartbeat->failure.status != BLOCKQ_OK) {
        *failure = heartbeat->failure;
    }
    return heartbeat->failure.status;
}
