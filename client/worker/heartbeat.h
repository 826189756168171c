/*
 * A worker's second thread, which lives for one lease. It extends the lease, and acks in one
 * request all the records that finished during the previous one, so the handler never waits for an
 * fsync.
 */
#ifndef CLIENT_WORKER_HEARTBEAT_H
#define CLIENT_WORKER_HEARTBEAT_H

#include <stdatomic.h>

#include "client/handle/waiting.h"

struct heartbeat {
    blockq_client *client;
    const char *queue;
    struct wakeup wakeup;
    pthread_mutex_t lock;
    pthread_cond_t renewed;

    /* The rest is about the present lease. */
    const blockq_lease *lease;
    pthread_t thread;
    size_t *done; /* indexes, in the order in which they finished */
    size_t done_count;
    size_t acked_count;
    uint64_t renewed_ms;
    uint64_t renewals;
    bool is_ending;
    atomic_bool is_lost;    /* nothing more can be done with the lease */
    struct failure failure; /* why not, unless the lease is simply over */
};

/* It uses the client while it runs. It must be freed even if this fails. */
bool heartbeat_init(struct heartbeat *heartbeat, blockq_client *client, const char *queue);
void heartbeat_free(struct heartbeat *heartbeat);

/* If this succeeds, heartbeat_end must follow. */
blockq_status heartbeat_begin(struct heartbeat *heartbeat, const blockq_lease *lease,
                              struct failure *failure);

/* Whether the lease is still ours. If it may have run out, this waits for an extension. */
bool heartbeat_holds_lease(struct heartbeat *heartbeat);

/* At most once for each record. */
void heartbeat_ack(struct heartbeat *heartbeat, size_t index);

/* Sends the last acks and ends the thread. A lease that is over is no failure. */
blockq_status heartbeat_end(struct heartbeat *heartbeat, struct failure *failure);

#endif
