/* What can happen to a lease: ack, nack, release, extension and expiry. */
#ifndef STORE_MODEL_QUEUES_OUTCOME_H
#define STORE_MODEL_QUEUES_OUTCOME_H

#include "store/model/bodies/body.h"
#include "store/model/files/version.h"

/* How a worker names its lease. */
struct lease_ref {
    struct slice name;
    struct slice token;
};

#define USE_BACKOFF UINT64_MAX

struct nack {
    uint64_t delay_ms; /* or USE_BACKOFF */
    struct slice reason;
    bool dead;
    struct indexes indexes; /* with `dead`: only these records, while the lease continues */
};

/* Finishes these records, or for none all. Returns how many of the delivery's are left. */
uint64_t queue_ack(struct change *change, struct lease_ref ref, struct indexes indexes);

void queue_nack(struct change *change, struct lease_ref ref, const struct nack *nack);
void queue_release(struct change *change, struct lease_ref ref);

/* A TTL of 0 is the one that the lease had. */
void queue_extend(struct change *change, struct lease_ref ref, uint64_t ttl_ms);

/*
 * Ends the lease or delay that the due index has for this block, in this state and at this time.
 * store/maintenance.c calls it. A lease's length is what SQS calls the visibility timeout.
 */
void queue_expire(struct change *change, uint64_t version_id, uint64_t block_id,
                  enum block_state state, uint64_t due_us);

#endif
