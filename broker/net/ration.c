#include "broker/net/ration.h"

/* A client is stalled if it moves fewer bytes than this in so many reviews. */
#define PROGRESS_BYTES      (64 * KIB)
#define STALLED_REVIEWS_MAX 4

/* The leader reads in small steps, so that it ends with no more than a small share. */
#define LEADER_STEP_BYTES (SMALL_SHARE_BYTES / 2)

/* A buffer that has grown by doubling is over half full, so this spares the ones that still grow.
 */
#define SLACK_FACTOR 4

void ration_open(struct ration *ration, struct budgets *budgets, void *owner)
{
    *ration = (struct ration){.budgets = budgets, .requests.owner = owner, .replies.owner = owner};
}

void ration_close(struct ration *ration)
{
    budget_leave(&ration->budgets->requests, &ration->requests);
    budget_leave(&ration->budgets->replies, &ration->replies);
}

size_t ration_input(struct ration *ration, const struct conversation *conversation, size_t wanted)
{
    const struct budget *budget = &ration->budgets->requests;
    size_t room =
        SMALL_SHARE_BYTES - smaller(conversation_unfinished_bytes(conversation), SMALL_SHARE_BYTES);
    if (budget_admits(budget, &ration->requests)) {
        room = wanted;
    } else if (budget->leader == &ration->requests) {
        room = LEADER_STEP_BYTES;
    }

    ration->held_back = room == 0;
    return smaller(room, wanted);
}

bool ration_allows_large_reply(const struct ration *ration)
{
    return budget_admits(&ration->budgets->replies, &ration->replies);
}

static size_t capacity_of(struct buffer *buffer, const struct budget *budget)
{
    if (budget_is_spent(budget) && buffer->capacity > SMALL_SHARE_BYTES &&
        buffer->size < buffer->capacity / SLACK_FACTOR) {
        buffer_shrink(buffer);
    }
    return buffer->capacity;
}

void ration_settle(struct ration *ration, struct conversation *conversation)
{
    struct budget *requests = &ration->budgets->requests;
    struct budget *replies = &ration->budgets->replies;

    budget_charge(requests, &ration->requests,
                  capacity_of(&conversation->input, requests) +
                      conversation_parsed_memory(conversation));
    budget_charge(replies, &ration->replies, capacity_of(&conversation->outbox.bytes, replies));

    if (conversation_unfinished_bytes(conversation) < SMALL_SHARE_BYTES) {
        budget_end_lead(requests, &ration->requests);
    }
    ration->held_back = ration->held_back && conversation_wants_input(conversation);
    budget_queue(requests, &ration->requests, ration->held_back);
    budget_queue(replies, &ration->replies, conversation->state == CONVERSATION_CRAMPED);
}

void ration_note_queued(struct ration *ration, size_t queued_bytes)
{
    ration->moved_bytes += ration->queued_bytes - smaller(queued_bytes, ration->queued_bytes);
    ration->queued_bytes = queued_bytes;
}

static bool keeps_others_waiting(const struct budget *budget, const struct share *share)
{
    return budget_has_other_waiting(budget, share) && (share->bytes > 0 || budget->leader == share);
}

bool ration_review(struct ration *ration, const struct conversation *conversation,
                   bool write_blocked)
{
    bool waits_for_us = ration->held_back || conversation->state == CONVERSATION_BUSY ||
                        conversation->state == CONVERSATION_CRAMPED ||
                        conversation->outbox.hold_count > 0;
    bool is_in_the_way = keeps_others_waiting(&ration->budgets->requests, &ration->requests) ||
                         keeps_others_waiting(&ration->budgets->replies, &ration->replies);

    if (!is_in_the_way || (waits_for_us && !write_blocked) ||
        ration->moved_bytes >= PROGRESS_BYTES) {
        ration->moved_bytes = 0;
        ration->stalled_reviews = 0;
        return false;
    }
    return ++ration->stalled_reviews >= STALLED_REVIEWS_MAX;
}
