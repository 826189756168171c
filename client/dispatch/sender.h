/*
 * Sends a stream of blocks, several at a time, so that each is stored once and in order. Producers
 * and writers both use it.
 *
 * A block's idempotency KEY is the stream's prefix and the block's position, so it can be resent.
 * While the block before it is unconfirmed, AFTER names that one's key, so the broker refuses all
 * that follow a refused block. The exception is a rerun with a chosen prefix, where the earlier
 * run's key satisfies AFTER: a producer then sends one block at a time, and a writer reports doubt.
 */
#ifndef CLIENT_DISPATCH_SENDER_H
#define CLIENT_DISPATCH_SENDER_H

#include "client/dispatch/client.h"

#define KEY_PREFIX_SIZE 201

/* Set the first three, and zero the rest. The client must have no other requests outstanding. */
struct sender {
    blockq_client *client;
    uint64_t dedup_window_ms;
    bool needs_order; /* without it, there is no AFTER */

    char key_prefix[KEY_PREFIX_SIZE];
    bool has_chosen_prefix; /* by the program, so an earlier run may have used its keys */
    uint64_t last_position;
    bool is_oldest_chained; /* the oldest outstanding block has an AFTER */

    /* Of the unconfirmed blocks, from the oldest. None is confirmed after one has failed. */
    struct failure failure; /* the first; OK if there is none */
    size_t answered;        /* how many have an outcome */
    size_t in_doubt;        /* how many may be stored */
    bool lost_its_key;      /* the failure is only that the broker forgot the key of an AFTER */
};

blockq_status sender_set_prefix(struct sender *sender, const char *prefix, struct failure *failure);

/* Chooses a random prefix, unless the program has chosen one. */
blockq_status sender_begin(struct sender *sender, struct failure *failure);

/* Whether a block may be sent before the last is confirmed. */
bool sender_may_pipeline(const struct sender *sender);

/* Begins the request for the next block, with its KEY and AFTER. Positions must rise. */
blockq_request *sender_request(struct sender *sender, const char *command, const char *name,
                               uint64_t position);

/* The same with only a KEY, for a further block in the transaction of the one above. */
blockq_request *sender_keyed_request(const struct sender *sender, const char *command,
                                     const char *name, uint64_t position);

/* Takes the request, whatever the outcome. It does not wait. */
blockq_status sender_send(struct sender *sender, blockq_request *request);

/*
 * Takes one outcome, without waiting. OK if the oldest block is now confirmed, AGAIN if no outcome
 * has come, and otherwise the first failure. `reply` may be NULL.
 */
blockq_status sender_receive(struct sender *sender, blockq_reply **reply);

/* Forgets a failure that left nothing outstanding or in doubt, to send from the oldest again. */
void sender_restart(struct sender *sender);

/* Drops the outstanding requests, and counts those that may have run as in doubt. */
void sender_abort(struct sender *sender);

#endif
