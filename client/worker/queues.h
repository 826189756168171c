/*
 * The queues that a worker serves, whose turn it is, and what it has learned about each. This
 * module does no I/O, and is used under the worker's lock. The names do not change once the
 * background thread runs.
 */
#ifndef CLIENT_WORKER_QUEUES_H
#define CLIENT_WORKER_QUEUES_H

#include "client/handle/failure.h"
#include "common/bounds.h"

struct served_queue {
    char *name;

    /* From its settings. */
    bool is_shared; /* also false while they are unknown, since order is safer */
    bool is_paused;
    bool has_rate_limit;
    bool has_max_leased;
    uint64_t max_deliveries; /* 0 if nothing is dead-lettered */

    bool is_throttled; /* from its stats: only its rate limit holds ready records back */
};

struct served_queues {
    struct served_queue items[LEASE_QUEUES_MAX];
    size_t count;
    size_t turn; /* the one after that which last had work */
};

/* A name that it has already is OK, and keeps its place. */
blockq_status queues_add(struct served_queues *queues, const char *name, struct failure *failure);

void queues_free(struct served_queues *queues);

/* A QUEUE.LEASE with all the names, from the one at `first`, which may be past the last. */
blockq_request *queues_lease_request(const struct served_queues *queues, size_t first);

/* The one that gave the lease. The turn passes to the next. */
const struct served_queue *queues_take_turn(struct served_queues *queues,
                                            const blockq_lease *lease);

/* The nth request of a look at them: one for each queue's settings, then one for each's stats. */
blockq_request *queues_look_request(const struct served_queues *queues, size_t nth);

/* The reply is NULL if that request was refused. */
void queues_take_look(struct served_queues *queues, size_t nth, const blockq_reply *reply);

/* Whether any has a rate-limit or a max-leased. */
bool queues_have_limit(const struct served_queues *queues);

bool queues_are_throttled(const struct served_queues *queues);

#endif
