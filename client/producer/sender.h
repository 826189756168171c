/*
 * A producer's thread: it pushes the outbox's blocks, in order, until it fails or is halted.
 *
 * A block's KEY is the prefix and the position of its first record. While the block before it is
 * unconfirmed, AFTER names that one's key, so a refusal stops all that follow it too.
 * Once they all have their answer, it can start over from the oldest block, as it does to wait for
 * room.
 */
#ifndef CLIENT_PRODUCER_SENDER_H
#define CLIENT_PRODUCER_SENDER_H

#include "client/base/key.h"
#include "client/base/numbers.h"
#include "client/producer/outbox.h"

/* Where the blocks go, and how they are labelled. */
struct destination {
    char *queue;
    char key_prefix[KEY_PREFIX_SIZE];
    bool may_be_rerun; /* the caller chose the prefix */
    struct number version;
    uint64_t delay_ms;
    uint64_t full_wait_ms;
};

/* Uses the client alone until it returns, which it does after outbox_fail. */
void sender_run(blockq_client *client, const struct destination *destination,
                struct outbox *outbox);

#endif
