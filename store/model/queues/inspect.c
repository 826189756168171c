#include "store/model/queues/inspect.h"

#include "common/clock.h"
#include "store/model/blocks/acks.h"
#include "store/model/rows/layout.h"

struct queue_stats queue_stats(struct change *change, const struct file *file, uint64_t version)
{
    struct queue_stats stats = {.counts = file_counts(change, file, version)};
    struct version_walk walk = file_walk(change, file, version);
    struct version live;
    uint64_t entered_us = change->steady_us;
    stats.versions = version == ANY_VERSION ? file->live_count : 1;
    walk.states = ANY_STATE;

    while (version_walk_next(change, &walk, &live)) {
        struct block head;
        if (block_seek(change, &live, 0, &head) && !head.is_damaged) {
            entered_us = smaller(entered_us, head.entered_us);
        }
    }
    stats.oldest_ms = (change->steady_us - entered_us) / US_PER_MS;
    return stats;
}

bool queue_next_filled_version(struct change *change, uint64_t *id, struct version *version)
{
    struct row row;
    if (!engine_seek(change->engine, key_unscoped(key_block(*id, 0)), &row)) {
        return false;
    }
    uint64_t found = key_take_u64(&row.key);
    *id = larger(*id, found) + 1;
    return version_load(change, found, version);
}

struct block_walk queue_walk(struct change *change, const struct file *file, uint64_t version,
                             uint64_t from)
{
    struct block_walk walk = {.versions = file_walk(change, file, version), .next_block = from};
    walk.in_version = version_walk_next(change, &walk.versions, &walk.version);
    walk.versions.states = ANY_STATE;
    return walk;
}

static bool walk_next(struct change *change, struct block_walk *walk, struct block *block)
{
    while (walk->in_version && !block_seek(change, &walk->version, walk->next_block, block)) {
        walk->in_version = version_walk_next(change, &walk->versions, &walk->version);
        walk->next_block = 0;
    }
    if (walk->in_version) {
        walk->next_block = block->id + 1;
    }
    return walk->in_version;
}

bool queue_peek_next(struct change *change, struct block_walk *walk, struct peeked_block *peeked)
{
    struct block *block = &peeked->block;
    if (!walk_next(change, walk, block)) {
        return false;
    }

    peeked->version = walk->version.number;
    peeked->deliveries =
        block->state == BLOCK_LEASED ? block_delivery_number(block) : block->deliveries;
    peeked->due_in_ms = change_ms_until(change, block->due_us);
    peeked->damaged = !acks_read_unfinished(change, &walk->version, block, &peeked->records);
    note_load(change, &walk->version, block, &peeked->note);
    return !change_failed(change);
}
