/*
 * Leases blocks, on a connection of its own, since a waiting lease holds up what follows it. Each
 * round also reads the queue's settings and totals, which costs no further trip.
 */
#ifndef TOOLS_CLI_WORK_INTAKE_H
#define TOOLS_CLI_WORK_INTAKE_H

#include "tools/cli/queue/state.h"
#include "tools/cli/work/holding.h"
#include "tools/cli/work/link.h"

enum intake_step {
    INTAKE_LEASE,
    INTAKE_SETTINGS,
    INTAKE_TOTALS,
};

struct intake {
    struct link link;
    const struct plan *plan;
    enum intake_step step; /* whose answer comes next */
    blockq_reply *granted; /* leases that wait for the settings */
    struct queue_rules rules;
    struct queue_state totals;
    bool found_nothing;    /* the latest round is complete, and brought no block */
    size_t runs_per_block; /* the most in the latest blocks; 0 while unknown */
};

void intake_free(struct intake *intake);

/* The link must be ready. After a failure here or below, the cause is in the link's client. */
blockq_status intake_ask(struct intake *intake, size_t block_count);

blockq_status intake_receive(struct intake *intake, struct holdings *holdings, uint64_t now_ms);

/* Drops a round that is waiting for a connection, so that it leases nothing once there is one. */
void intake_withdraw(struct intake *intake);

#endif
