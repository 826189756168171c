/*
 * How much memory a connection may take. Requests and replies have a budget each, so producers
 * that are held back never keep a worker from emptying a queue.
 */
#ifndef BROKER_NET_RATION_H
#define BROKER_NET_RATION_H

#include "broker/net/budget.h"
#include "broker/net/conversation.h"

/* While any share waits, connections are reviewed this often. */
#define REVIEW_MS 500

struct budgets {
    struct budget requests;
    struct budget replies;
};

struct ration {
    struct budgets *budgets;
    struct share requests;
    struct share replies;
    bool held_back; /* there is input to read, and no room for it */

    size_t moved_bytes;  /* in either direction, since it was last seen to make progress */
    size_t queued_bytes; /* in the kernel, when it was last noted */
    unsigned stalled_reviews;
};

void ration_open(struct ration *ration, struct budgets *budgets, void *owner);
void ration_close(struct ration *ration);

/* How many of the `wanted` bytes may be read now. After a 0, the connection waits its turn. */
size_t ration_input(struct ration *ration, const struct conversation *conversation, size_t wanted);

/* Tells the session how large a reply may be. */
void ration_allow_reply(struct ration *ration, struct conversation *conversation);

/* Charges what the conversation holds after a turn, and has it join or leave the lines. */
void ration_settle(struct ration *ration, struct conversation *conversation);

/* A full socket takes no more until megabytes have left it, so what leaves counts as moved. */
void ration_note_queued(struct ration *ration, size_t queued_bytes);

/* Whether its client has for too long done next to nothing about memory that others wait for. */
bool ration_review(struct ration *ration, const struct conversation *conversation,
                   bool write_blocked);

#endif
