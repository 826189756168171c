/* What a push with a KEY leaves behind, so that the same push sent again adds nothing. */
#ifndef STORE_MODEL_RECEIPT_H
#define STORE_MODEL_RECEIPT_H

#include "store/model/body.h"

struct fingerprint {
    uint64_t high;
    uint64_t low;
};

struct receipt {
    uint64_t version;
    uint64_t block;
    struct fingerprint fingerprint;
    uint64_t expires_us;
};

/* Covers the records' bytes and their boundaries. */
struct fingerprint fingerprint_of(struct records records);

/* False for a key that was never stored, or whose window has passed. */
bool receipt_find(struct store *store, uint64_t key_set_id, struct slice key,
                  struct receipt *receipt);

void receipt_keep(struct store *store, uint64_t key_set_id, struct slice key,
                  struct receipt *receipt, uint64_t window_ms);

/* Deletes the receipt if its window has passed. */
void receipt_forget(struct store *store, uint64_t key_set_id, struct slice key);

#endif
