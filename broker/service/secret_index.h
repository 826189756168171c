/*
 * Finds a token by the hash of its secret. A generated secret begins with its token's name, but a
 * supplied one need not, and a stranger's wrong guess must not cost a read of every token.
 */
#ifndef BROKER_SERVICE_SECRET_INDEX_H
#define BROKER_SERVICE_SECRET_INDEX_H

#include "store/model/accounts/account.h"

/* A zeroed one is ready. */
struct secret_index {
    struct buffer entries; /* each a struct account_hash, in the order of the hashes */
    uint64_t epoch;
    bool is_built;
};

/* The index is built again whenever the service's token epoch has risen. */
bool secret_index_find(struct secret_index *index, struct change *change, uint64_t epoch,
                       const char hash[ACCOUNT_HASH_BYTES], struct account *account);

void secret_index_free(struct secret_index *index);

#endif
