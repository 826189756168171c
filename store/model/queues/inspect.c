#include "store/model/queues/inspect.h"

#include "common/clock.h"
#include "store/model/blocks/acks.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

struct stats queue_stats(struct store *store, const struct file *file, uint64_t version)
{
    struct stats stats = {.counts = file_counts(store, file, version)};
    struct version_walk walk = file_walk(store, file, version);
    struct version live;
    stats.versions = version == ANY_VERSION ? file->live_count : 1;
    walk.states = ANY_STATE;

    while (version_walk_next(store, &walk, &live)) {
        struct block head;
        if (block_seek(store, &live, 0, &head) && !head.lost) {
            stats.oldest_ms =
                larger(stats.oldest_ms,
                       (store->steady_us - smaller(head.entered_us, store->steady_us)) / US_PER_MS);
        }
    }
    return stats;
}

bool queue_next_filled_version(struct store *store, uint64_t *id, struct version *version)
{
    struct row row;
    if (!engine_seek(&store->engine, key_unscoped(key_block(*id, 0)), &row)) {
        return false;
    }
    uint64_t found = key_take_u64(&row.key);
    *id = larger(*id, found) + 1;
    return version_load(store, found, version);
}

struct block_walk queue_walk(struct store *store, const struct file *file, uint64_t version,
                             uint64_t from)
{
    struct block_walk walk = {.versions = file_walk(store, file, version), .next_block = from};
    walk.in_version = version_walk_next(store, &walk.versions, &walk.version);
    walk.versions.states = ANY_STATE;
    return walk;
}

static bool walk_next(struct store *store, struct block_walk *walk, struct block *block)
{
    while (walk->in_version && !block_seek(store, &walk->version, walk->next_block, block)) {
        walk->in_version = version_walk_next(store, &walk->versions, &walk->version);
        walk->next_block = 0;
    }
    if (walk->in_version) {
        walk->next_block = block->id + 1;
    }
    return walk->in_version;
}

bool queue_peek_next(struct store *store, struct block_walk *walk, struct glimpse *glimpse)
{
    struct block *block = &glimpse->block;
    if (!walk_next(store, walk, block)) {
        return false;
    }

    glimpse->version = walk->version.number;
    glimpse->deliveries =
        block->state == BLOCK_LEASED ? block_delivery_number(block) : block->deliveries;
    glimpse->due_in_ms = store_ms_until(store, block->due_us);
    glimpse->damaged = !acks_read_unfinished(store, &walk->version, block, &glimpse->records);
    note_load(store, &walk->version, block, &glimpse->note);
    return !store_failed(store);
}
