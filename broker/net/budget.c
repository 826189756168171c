#include "broker/net/budget.h"

void budget_init(struct budget *budget, bool allows_leader)
{
    *budget = (struct budget){.limit = SIZE_MAX, .allows_leader = allows_leader};
    TAILQ_INIT(&budget->line);
}

void budget_charge(struct budget *budget, struct share *share, size_t bytes)
{
    budget->used -= share->bytes;
    share->bytes = bytes > SMALL_SHARE_BYTES ? bytes : 0;
    budget->used += share->bytes;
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
    return budget->leader == first ? first : NULL;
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
    budget_charge(budget, share, 0);
}
