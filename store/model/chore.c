#include "store/model/chore.h"

#include "store/model/block.h"
#include "store/model/receipt.h"
#include "store/state.h"

#define COLLECT_BLOCKS_MAX 256
#define COLLECT_BYTES_MAX  (4 * MIB)

void chore_add(struct store *store, const struct chore *chore)
{
    engine_put(&store->engine, key_chore(chore), slice_of(""));
    store_wake_at(store, chore->due_us);
}

static bool collect_version(struct store *store, uint64_t id)
{
    struct version version;
    if (!version_load(store, id, &version)) {
        return true;
    }

    uint64_t bytes = 0;
    for (int i = 0; i < COLLECT_BLOCKS_MAX && bytes < COLLECT_BYTES_MAX; i++) {
        struct block block;
        if (!block_seek(store, &version, 0, &block)) {
            engine_delete(&store->engine, key_version(id));
            return true;
        }
        bytes += block.body.bytes;
        block_remove(store, &version, &block);
    }
    version_save(store, &version);
    return false;
}

bool chore_run(struct store *store, const struct chore *chore)
{
    switch (chore->kind) {
    case CHORE_FORGET_KEY:
        receipt_forget(store, chore->id, chore->detail);
        return true;
    case CHORE_COLLECT_VERSION:
        return collect_version(store, chore->id);
    }
    return true;
}
