/*
 * One part of the broker's memory budget. Each connection has a share in it. A small share is
 * always granted and is not counted. Large ones grow while the budget lasts, and then take turns.
 *
 * Slow clients can keep the budget spent for minutes. Meanwhile a share may borrow from a reserve,
 * up to a fraction of what is left of that. So those that borrow leave room for smaller ones, and
 * as a token's own loans count twice, a token leaves half of the reserve to the others.
 */
#ifndef BROKER_NET_BUDGET_H
#define BROKER_NET_BUDGET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/queue.h>

#include "common/bounds.h"

#define SMALL_SHARE_BYTES (64 * KIB)

/* Loans are added up by token in a table of this size. Tokens that collide share one limit. */
#define BORROWER_COUNT 1021

/* A zeroed one holds nothing. */
struct share {
    void *owner;
    size_t bytes; /* as counted */

    bool is_short;   /* when it last asked, it could not grow at will */
    size_t granted;  /* the content that it has had since it last could */
    size_t borrowed; /* the content beyond that */
    size_t borrower;

    bool in_line;
    size_t wanted; /* the allowance with which it could leave the line before its turn */
    TAILQ_ENTRY(share) link;
};

struct budget {
    size_t limit;
    size_t used;
    size_t borrowed; /* the part of that which is from the reserve */
    size_t borrowed_by[BORROWER_COUNT];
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

struct charge {
    size_t memory;
    size_t content; /* the part of that memory which is filled */
    uint64_t account_id;
};

/* Sets what the share holds. */
void budget_charge(struct budget *budget, struct share *share, struct charge charge);

static inline bool budget_is_spent(const struct budget *budget)
{
    return budget->used - budget->borrowed >= budget->limit;
}

/* Whether the share may grow at will: there is memory, and nobody has waited longer for it. */
bool budget_admits(const struct budget *budget, const struct share *share);

/* How much a share may hold while it may not grow at will. */
size_t budget_allowance(const struct budget *budget, const struct share *share);

/* Puts the share at the end of the line, or takes it out. One that is in line keeps its place. */
void budget_queue(struct budget *budget, struct share *share, bool waits);

/* A share in line that can go on, or NULL. It may have become the leader. */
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
