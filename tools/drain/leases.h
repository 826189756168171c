/* The blocks of one reply to QUEUE.LEASE, which a drain keeps alive and finishes together. */
#ifndef TOOLS_DRAIN_LEASES_H
#define TOOLS_DRAIN_LEASES_H

#include "client/blockq.h"
#include "tools/cli/ticker.h"

struct leases {
    const char *queue;
    const blockq_reply *reply;
};

/*
 * Sends one command, such as QUEUE.ACK, for each lease from `first` and below `end`, in one
 * pipeline. Counts those that took effect; one that was over already is no failure.
 */
blockq_status leases_apply(blockq_client *client, const struct leases *leases, const char *command,
                           size_t first, size_t end, size_t *applied);

/* Extends the leases, on a connection of its own, for as long as a write or a sync may block. */
struct keeper {
    const struct leases *leases;
    blockq_client *client;
    struct ticker ticker;
};

/* A failure is reported, and needs no keeper_stop. */
enum exit_code keeper_start(struct keeper *keeper, const blockq_client *client,
                            const struct leases *leases);
void keeper_stop(struct keeper *keeper);

#endif
