/*
 * The pool's two connections to the broker. The leaser has its own, because a lease request that
 * waits for work would delay any ack behind it. Each sends one pipelined batch at a time, and never
 * blocks. The library reconnects, and resends what was lost.
 */
#ifndef TOOLS_CLI_WORK_CONNECTIONS_H
#define TOOLS_CLI_WORK_CONNECTIONS_H

#include "tools/cli/work/held_lease.h"
#include "tools/cli/work/output.h"

struct connection {
    blockq_client *client;
    struct output *output;
    blockq_status refusal; /* the latest that was reported, so as not to repeat it */
    uint64_t resume_at_ms; /* nothing is sent before this */
};

/* Whether a new batch may go out: the last is answered, and no back-off is running. */
bool connection_is_ready(const struct connection *connection, uint64_t now_ms);

/* Whether requests are waiting for it to connect. */
bool connection_is_down(const struct connection *connection);

/* The requests of the leaser's batch, in order. The last two cost no further round trip. */
enum leaser_step {
    LEASER_LEASE,
    LEASER_SETTINGS,
    LEASER_STATS,
};

struct leaser {
    struct connection connection;
    const struct work_config *config;
    enum leaser_step step; /* whose reply comes next */
    blockq_reply *granted; /* new leases, until the settings have come too */
    struct queue_settings settings;
    struct queue_state totals;
    bool found_nothing;    /* the latest batch is complete, and brought no block */
    size_t jobs_per_block; /* the most in the latest blocks; 0 while unknown */
};

void leaser_free(struct leaser *leaser);

/* The connection must be ready. After a failure of either, its client has the message. */
blockq_status leaser_send(struct leaser *leaser, size_t block_count);
blockq_status leaser_receive(struct leaser *leaser, struct held_leases *leases, uint64_t now_ms);

/* Drops a batch that is waiting for a connection, so that it leases nothing once there is one. */
void leaser_cancel_unsent(struct leaser *leaser);

/* An ack, a dead letter and an extension for each lease. */
#define ACKER_REQUESTS_MAX (3 * HELD_LEASES_MAX)

enum update_kind {
    UPDATE_ACK,
    UPDATE_DEAD_LETTER,
    UPDATE_EXTEND,
    UPDATE_GIVE_BACK, /* a nack or a release */
};

/* One request of the acker's batch. */
struct update {
    enum update_kind kind;
    struct held_lease *held;
    size_t record_count; /* that it finishes */
};

/* Reports results, and extends the leases. What finishes during one batch joins the next. */
struct acker {
    struct connection connection;
    const char *queue;

    struct update batch[ACKER_REQUESTS_MAX];
    size_t sent_count;
    size_t answered_count;
    uint64_t sent_at_ms;

    uint64_t done_count; /* records acked */
    uint64_t lost_count; /* leases */
};

/* After a failure of either, its client has the message, and only acker_abandon may follow. */
blockq_status acker_send(struct acker *acker, struct held_leases *leases, uint64_t now_ms);
blockq_status acker_receive(struct acker *acker, uint64_t now_ms);

/* Ends every lease here, and leaves it to expire in the broker. */
void acker_abandon(struct acker *acker, struct held_leases *leases);

#endif
