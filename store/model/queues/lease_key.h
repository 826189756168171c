/* A key on a lease request, so that a worker that has lost the reply can get the same leases again.
 */
#ifndef STORE_MODEL_QUEUES_LEASE_KEY_H
#define STORE_MODEL_QUEUES_LEASE_KEY_H

#include "store/model/queues/queue.h"

/* It follows each token of a list. */
#define TOKEN_LIST_SEPARATOR ' '

/* Appends the tokens of the leases with this key. False unless they all still run, as they were
 * given. */
bool lease_key_find(struct change *change, const struct queue *queue, struct slice key,
                    struct buffer *tokens);

/* The leases work without it, so a full disk or quota does not keep it. */
void lease_key_keep(struct change *change, const struct queue *queue, struct slice key,
                    struct slice tokens, uint64_t ttl_ms);

#endif
