#include "broker/net/ration.h"

/* A client is stalled if it moves fewer bytes than this in so many reviews. */
#define PROGRESS_BYTES      (64 * KIB)
#define STALLED_REVIEWS_MAX 4

/* Past the budget, a request is read in steps, so that at most a small share comes with it. */
#define STEP_BYTES (SMALL_SHARE_BYTES / 2)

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
    struct share *share = &ration->requests;
    if (budget_admits(budget, share)) {
        share->is_short = false;
        ration->held_back = false;
        return wanted;
    }

    size_t room =
        SMALL_SHARE_BYTES - smaller(conversation_unfinished_bytes(conversation), SMALL_SHARE_BYTES);
    share->is_short = budget->leader != share;
    share->wanted = conversation_expected_bytes(conversation) + STEP_BYTES;
    if (!share->is_short || share->wanted <= budget_allowance(budget, share)) {
        room = STEP_BYTES;
    }

    ration->held_back = room == 0;
    return smaller(room, wanted);
}

void ration_allow_reply(struct ration *ration, struct conversation *conversation)
{
    const struct budget *budget = &ration->budgets->replies;
    struct share *share = &ration->replies;
    struct session *session = &conversation->session;
    session->short_of_memory = !budget_admits(budget, share);
    session->reply_allowance = budget_allowance(budget, share);

    /* A reply that is being written goes on under the terms on which it began. */
    if (conversation_answer_bytes(conversation) == 0) {
        share->is_short = session->short_of_memory;
    }

    /* The size of a reply that is put off is not known, so it tries again when it may have more. */
    share->wanted = session->reply_allowance + 1;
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
    size_t unfinished_bytes = conversation_unfinished_bytes(conversation);
    size_t answer_bytes = conversation_answer_bytes(conversation);
    struct charge input = {
        .memory =
            capacity_of(&conversation->input, requests) + conversation_parsed_memory(conversation),
        .content = unfinished_bytes,
        .account_id = conversation->session.login.account_id,
    };
    struct charge output = {
        .memory = capacity_of(&conversation->outbox.bytes, replies) + answer_bytes,
        .content = conversation->outbox.bytes.size + answer_bytes,
        .account_id = input.account_id,
    };
    budget_charge(requests, &ration->requests, input);
    budget_charge(replies, &ration->replies, output);

    if (unfinished_bytes < SMALL_SHARE_BYTES) {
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
