/* The leases of a drain or a cross-shard move, oldest first, which are kept alive together. */
#ifndef TOOLS_CLI_QUEUE_LEASES_H
#define TOOLS_CLI_QUEUE_LEASES_H

#include "client/blockq.h"
#include "common/buffer.h"
#include "tools/cli/terminal/stop.h"

/* It has only their tokens. One thread may change it, while a keeper reads it. */
struct leases {
    const char *queue;
    uint64_t ttl_ms;
    struct buffer tokens;
    pthread_mutex_t lock;
};

void leases_init(struct leases *leases, const char *queue);
void leases_free(struct leases *leases);

/* Adds those of a reply to QUEUE.LEASE. A failure is reported. */
enum exit_code leases_add(struct leases *leases, const blockq_reply *reply);

size_t leases_count(const struct leases *leases);

/* Drops the oldest ones from the list. */
void leases_forget(struct leases *leases, size_t count);

/*
 * Sends one command, such as QUEUE.ACK, for each lease from `first` and below `end`, in one
 * pipeline. Counts those that took effect; one that had already ended is no failure.
 */
blockq_status leases_apply(blockq_client *client, struct leases *leases, const char *command,
                           size_t first, size_t end, size_t *applied);

/* The heartbeat: extends the leases from its own thread and connection, while the caller blocks. */
struct keeper {
    struct leases *leases;
    blockq_client *client;
    struct ticker ticker;
};

/* There must be a lease by now. A failure is reported, and needs no keeper_stop. */
enum exit_code keeper_start(struct keeper *keeper, const blockq_client *client,
                            struct leases *leases);
void keeper_stop(struct keeper *keeper);

#endif
