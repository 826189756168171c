/*
 * What the pool knows beside its jobs: the library's events, and, when the worker is idle, the
 * queues' settings and stats. Nothing here blocks.
 */
#ifndef TOOLS_CLI_WORK_MONITOR_H
#define TOOLS_CLI_WORK_MONITOR_H

#include <pthread.h>
#include <stdatomic.h>

#include "tools/cli/work/output.h"
#include "tools/cli/work/work.h"

struct watched_queue {
    bool is_paused;
    bool is_strict;
    bool has_delivery_limit;
    struct queue_state state;
};

/* It must stay where it is. */
struct monitor {
    blockq_client *client;
    const struct work_config *config;
    uint64_t asked_ms;

    bool is_outdated; /* a job has started since it last asked */
    bool is_current;  /* `queues` are from after the last job */
    struct watched_queue queues[LEASE_QUEUES_MAX];

    /* The worker's thread writes these too. */
    atomic_bool is_broker_away;
    pthread_mutex_t lock;
    struct buffer notes; /* each ends with a NUL */
};

/* It gets the events of the client, and of a worker that is made from that afterwards. */
void monitor_open(struct monitor *monitor, blockq_client *client, const struct work_config *config);

/* Free that worker first. */
void monitor_close(struct monitor *monitor);

void monitor_pass_on_notes(struct monitor *monitor, struct output *output);

/* Asks for the queues' states, unless it is doing so. */
void monitor_ask(struct monitor *monitor);
bool monitor_is_asking(const struct monitor *monitor);
void monitor_cancel(struct monitor *monitor);

/* Takes the answers that have come. After a failure, the client has the message. */
blockq_status monitor_receive(struct monitor *monitor);

/* Call when a job starts. */
void monitor_outdate(struct monitor *monitor);

#endif
