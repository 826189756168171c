/*
 * What the pool knows beside its jobs: the library's events, and, when the worker is idle, the
 * queue's settings and stats. Nothing here blocks.
 */
#ifndef TOOLS_CLI_WORK_MONITOR_H
#define TOOLS_CLI_WORK_MONITOR_H

#include <pthread.h>
#include <stdatomic.h>

#include "tools/cli/queue/state.h"
#include "tools/cli/work/output.h"

/* It must stay where it is. */
struct monitor {
    blockq_client *client;
    const char *queue;
    uint64_t asked_ms;

    bool is_outdated; /* a job has started since it last asked */
    bool is_current;  /* the next four are from after the last job */
    bool is_paused;
    bool is_strict;
    bool has_delivery_limit;
    struct queue_state state;

    /* The worker's thread writes these too. */
    atomic_bool is_broker_away;
    pthread_mutex_t lock;
    struct buffer notes; /* each ends with a NUL */
};

/* It gets the events of the client, and of a worker that is made from that afterwards. */
void monitor_open(struct monitor *monitor, blockq_client *client, const char *queue);

/* Free that worker first. */
void monitor_close(struct monitor *monitor);

void monitor_pass_on_notes(struct monitor *monitor, struct output *output);

/* Asks for the queue's state, unless it is doing so. */
void monitor_ask(struct monitor *monitor);
bool monitor_is_asking(const struct monitor *monitor);
void monitor_cancel(struct monitor *monitor);

/* Takes the answers that have come. After a failure, the client has the message. */
blockq_status monitor_receive(struct monitor *monitor);

/* Call when a job starts. */
void monitor_outdate(struct monitor *monitor);

#endif
