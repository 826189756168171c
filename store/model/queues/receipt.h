/* What a request with a KEY leaves behind, so that the same request sent again adds nothing. */
#ifndef STORE_MODEL_QUEUES_RECEIPT_H
#define STORE_MODEL_QUEUES_RECEIPT_H

#include "store/model/bodies/body.h"
#include "store/model/queues/queue.h"
#include "store/model/rows/progress.h"

struct receipt {
    uint64_t version;
    uint64_t block;
    struct fingerprint fingerprint;
    uint64_t expires_us;
    struct progress progress; /* of a bulk operation */
    bool is_charged;          /* to the disk quota of this zone */
    struct name zone;
};

/* False for a key that was never stored, or whose window has passed. */
bool receipt_find(struct store *store, uint64_t key_set_id, struct slice key,
                  struct receipt *receipt);

/*
 * Whether the key was seen before. If so, the receipt becomes the stored one, and the change fails
 * with CONFLICT unless the two have the same fingerprint.
 */
bool receipt_match(struct store *store, uint64_t key_set_id, struct slice key,
                   struct receipt *receipt);

void receipt_keep(struct store *store, const struct queue *queue, struct slice key,
                  struct receipt *receipt);

/* Deletes the receipt if its window has passed. */
void receipt_forget(struct store *store, uint64_t key_set_id, struct slice key);

/* Counts a stored key again, for a zone whose count was set to 0. */
void receipt_recharge(struct store *store, uint64_t key_set_id, struct slice key);

#endif
