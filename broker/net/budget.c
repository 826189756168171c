#include "broker/net/budget.h"

#include <assert.h>

#include "common/slice.h"

/* The reserve is a fraction of the limit, and an allowance a fraction of what is left of it. */
#define RESERVE_DIVISOR   3
#define RESERVE_BYTES_MIN (8 * MIB)
#define ALLOWANCE_DIVISOR 8

/* Small requests and replies can add up to this much, which is no loan. */
#define UNBORROWED_BYTES (2 * SMALL_SHARE_BYTES)

void budget_init(struct budget *budget, bool allows_leader)
{
    *budget = (struct budget){.limit = SIZE_MAX, .allows_leader = allows_leader};
    TAILQ_INIT(&budget->line);
}

void budget_charge(struct budget *budget, struct share *share, struct charge charge)
{
    assert(charge.content <= charge.memory);
    budget->used -= share->bytes;
    budget->borrowed -= share->borrowed;
    budget->borrowed_by[share->borrower] -= share->borrowed;

    share->bytes = charge.memory > SMALL_SHARE_BYTES ? charge.memory : 0;
    share->granted = share->is_short ? smaller(share->granted, charge.content) : charge.content;
    share->borrowed =
        charge.content - smaller(larger(share->granted, UNBORROWED_BYTES), charge.content);
    share->borrower = charge.account_id % BORROWER_COUNT;

    budget->used += share->bytes;
    budget->borrowed += share->borrowed;
    budget->borrowed_by[share->borrower] += share->borrowed;
}

size_t budget_allowance(const struct budget *budget, const struct share *share)
{
    size_t reserve = larger(budget->limit / RESERVE_DIVISOR, RESERVE_BYTES_MIN);
    size_t taken = (budget->borrowed - share->borrowed) +
                   (budget->borrowed_by[share->borrower] - share->borrowed);
    return SMALL_SHARE_BYTES + (reserve - smaller(taken, reserve)) / ALLOWANCE_DIVISOR;
}

bool budget_admits(const struct budget *budget, const struct share *share)
{
    return !budget_is_spent(budget) &&
           (TAILQ_EMPTY(&budget->line) || TAILQ_FIRST(&budget->line) == share);
}

void budget_queue(struct budget *budget, struct share *share, bool waits)
{
    if (waits && !share->in_line) {
        TAILQ_INSERT_TAIL(&budget->line, share, link);
    } else if (!waits && share->in_line) {
        TAILQ_REMOVE(&budget->line, share, link);
    }
    budget->line_length += (size_t)waits - (size_t)share->in_line;
    share->in_line = waits;
}

struct share *budget_next(struct budget *budget)
{
    struct share *first = TAILQ_FIRST(&budget->line);
    if (first == NULL || !budget_is_spent(budget)) {
        return first;
    }
    if (budget->allows_leader && budget->leader == NULL) {
        budget->leader = first;
    }
    if (budget->leader == first) {
        return first;
    }

    struct share *share = first;
    while (share != NULL && share->wanted > budget_allowance(budget, share)) {
        share = TAILQ_NEXT(share, link);
    }
    return share;
}

void budget_end_lead(struct budget *budget, const struct share *share)
{
    if (budget->leader == share) {
        budget->leader = NULL;
    }
}

void budget_leave(struct budget *budget, struct share *share)
{
    budget_end_lead(budget, share);
    budget_queue(budget, share, false);
    budget_charge(budget, share, (struct charge){0});
}
