#include "store/model/queues/recount.h"

#include "store/model/blocks/block.h"

#define STEP_BLOCKS_MAX 1024

/* Counts the next blocks, and gives the id after them, or NEVER if they were the last.
 */
static uint64_t count_next(struct change *change, const struct version *version,
                           struct counts *counts)
{
    uint64_t from = version->recounted_end;
    if (version->is_recounted) {
        return NEVER;
    }

    for (int i = 0; i < STEP_BLOCKS_MAX; i++) {
        struct block block;
        if (!block_seek(change, version, from, &block)) {
            return NEVER;
        }
        counts_add_unready(counts, &block);
        from = larger(from, block.id) + 1;
    }
    return from;
}

void recount_add_missing(struct change *change, const struct version *version,
                         struct counts *counts)
{
    count_next(change, version, counts);
}

/* Returns whether the version is done. */
static bool recount_version(struct change *change, uint64_t id)
{
    struct row row;
    struct version version;
    if (!engine_get(change->engine, key_version(id), &row) || row.damaged ||
        !version_load(change, id, &version) || version.is_recounted) {
        return true;
    }

    uint64_t end = count_next(change, &version, &version.counts);
    version.is_recounted = end == NEVER;
    version.recounted_end = version.is_recounted ? 0 : end;
    version_save(change, &version);
    return version.is_recounted;
}

uint64_t recount_step(struct change *change, uint64_t id)
{
    struct row row;
    if (!engine_seek(change->engine, key_unscoped(key_block(id, 0)), &row)) {
        return NEVER;
    }
    id = larger(id, key_take_u64(&row.key));
    return id != NEVER && recount_version(change, id) ? id + 1 : id;
}
