/* A connection's replies, each held back until all that it could reveal is durable. */
#ifndef BROKER_NET_OUTBOX_H
#define BROKER_NET_OUTBOX_H

#include <stdint.h>

#include "common/buffer.h"

/* One commit is being synced while the next gathers, so replies wait for two at most. */
#define HOLDS_MAX 2

struct hold {
    size_t end; /* of the bytes that wait */
    uint64_t round;
};

/* A zeroed one is empty. Replies are appended to `bytes`, and then held. */
struct outbox {
    struct buffer bytes;
    size_t sent;
    size_t released;
    struct hold holds[HOLDS_MAX];
    size_t hold_count;
};

/* Holds what was appended since the last call until this round is durable. */
void outbox_hold(struct outbox *outbox, uint64_t round);

void outbox_release(struct outbox *outbox, uint64_t durable_round);

struct slice outbox_sendable(const struct outbox *outbox);
void outbox_mark_sent(struct outbox *outbox, size_t count);

static inline size_t outbox_unsent(const struct outbox *outbox)
{
    return outbox->bytes.size - outbox->sent;
}

#endif
