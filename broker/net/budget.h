/*
 * One part of the broker's memory budget. Each connection has a share in it. A small share is
 * always granted and is not counted. Large ones grow while the budget lasts, and then take turns.
 */
#ifndef BROKER_NET_BUDGET_H
#define BROKER_NET_BUDGET_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

#include "common/bounds.h"

#define SMALL_SHARE_BYTES (64 * KIB)

/* A zeroed one holds nothing. */
struct share {
    void *owner;
    size_t bytes; /* as counted */
    bool in_line;
    TAILQ_ENTRY(share) link;
};

struct budget {
    size_t limit;
    size_t used;
    TAILQ_HEAD(, share) line; /* of those that wait to grow */
    size_t line_length;

    /*
     * Memory that is held by unfinished requests comes back only when one is finished. So where
     * this is set, one share at a time, the leader, may grow past the limit.
     */
    bool allows_leader;
    struct share *leader;
};

void budget_init(struct budget *budget, bool allows_leader);

/* Sets what the share holds. */
void budget_charge(struct budget *budget, struct share *share, size_t bytes);

static inline bool budget_is_spent(const struct budget *budget)
{
    return budget->used >= budget->limit;
}

/* Whether the share may grow at will: there is memory, and nobody has waited longer for it. */
bool budget_admits(const struct budget *budget, const struct share *share);

/* Puts the share at the end of the line, or takes it out. One that is in line keeps its place. */
void budget_queue(struct budget *budget, struct share *share, bool waits);

/* The share whose turn has come, or NULL. It may have become the leader. */
struct share *budget_next(struct budget *budget);

/* Does nothing unless the share is the leader. */
void budget_end_lead(struct budget *budget, const struct share *share);

/* For a share that ends. */
void budget_leave(struct budget *budget, struct share *share);

static inline bool budget_has_other_waiting(const struct budget *budget, const struct share *share)
{
    return budget->line_length > (share->in_line ? 1 : 0);
}

#endif
