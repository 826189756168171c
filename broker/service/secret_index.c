#include "broker/service/secret_index.h"

#include <stdlib.h>

/* An entry begins with its hash. */
static int compare_hashes(const void *one, const void *other)
{
    return memcmp(one, other, ACCOUNT_HASH_BYTES);
}

static size_t entry_count(const struct secret_index *index)
{
    return index->entries.size / sizeof(struct account_hash);
}

static void build(struct secret_index *index, struct change *change)
{
    buffer_truncate(&index->entries, 0);
    account_list_hashes(change, &index->entries);
    index->is_built = !change_failed(change);
    if (entry_count(index) > 0) {
        qsort(index->entries.data, entry_count(index), sizeof(struct account_hash), compare_hashes);
    }
}

bool secret_index_find(struct secret_index *index, struct change *change, uint64_t epoch,
                       const char hash[ACCOUNT_HASH_BYTES], struct account *account)
{
    if (!index->is_built || index->epoch != epoch) {
        index->epoch = epoch;
        build(index, change);
    }
    if (entry_count(index) == 0) {
        return false;
    }

    const struct account_hash *found = bsearch(hash, index->entries.data, entry_count(index),
                                               sizeof(struct account_hash), compare_hashes);
    return found != NULL && account_load(change, slice_of(found->name), account) &&
           account_has_hash(account, hash);
}

void secret_index_free(struct secret_index *index)
{
    buffer_free(&index->entries);
}
