#include "store/model/blocks/ready.h"

static struct key key_of(const struct version *version, const struct block *block)
{
    return key_ready(version->id, block->id | (block_is_scheduled(block) ? SCHEDULED_MARK : 0));
}

static struct key key_in_group(const struct version *version, const struct block *block)
{
    return key_group_ready(version->id, block_group(block), block->scheduling.priority, block->id);
}

void ready_add(struct change *change, const struct version *version, const struct block *block)
{
    engine_put(change->engine, key_of(version, block), slice_of(""));
    if (block_is_scheduled(block)) {
        engine_put(change->engine, key_in_group(version, block), slice_of(""));
    }
}

/* A damaged block's row in its group goes when a search comes upon it. */
void ready_remove(struct change *change, const struct version *version, const struct block *block)
{
    engine_delete(change->engine, key_of(version, block));
    if (block_is_scheduled(block)) {
        engine_delete(change->engine, key_in_group(version, block));
    } else if (block->is_damaged) {
        engine_delete(change->engine, key_ready(version->id, block->id | SCHEDULED_MARK));
    }
}

bool ready_has(struct change *change, const struct version *version, const struct block *block)
{
    return engine_has(change->engine, key_of(version, block)) &&
           (!block_is_scheduled(block) || engine_has(change->engine, key_in_group(version, block)));
}

/* `marked_id` is as the index has it. */
static bool load_ready(struct change *change, struct version *version, uint64_t marked_id,
                       struct block *block)
{
    uint64_t id = marked_id & ~SCHEDULED_MARK;
    if (block_load(change, version, id, block) && block->saved.has_ready) {
        return true;
    }

    if (engine_has(change->engine, key_ready(version->id, marked_id))) {
        engine_delete(change->engine, key_ready(version->id, marked_id));
        block_count_damaged(change, version, id, BLOCK_READY);
        version_save(change, version);
    }
    return false;
}

/* The first id from this one on that has the same mark, or NEVER. */
static uint64_t next_id(struct change *change, const struct version *version, uint64_t from)
{
    struct row row;
    if (!engine_seek(change->engine, key_ready(version->id, from), &row)) {
        return NEVER;
    }
    uint64_t id = larger(from, key_take_u64(&row.key));
    return (id & SCHEDULED_MARK) == (from & SCHEDULED_MARK) ? id : NEVER;
}

static bool seek(struct change *change, struct version *version, uint64_t from, bool only_plain,
                 struct block *block)
{
    while (counts_have_ready(&version->counts) && from <= BLOCK_ID_MAX) {
        uint64_t id = next_id(change, version, from);
        uint64_t marked = only_plain || version->turns.scheduled_blocks == 0
                              ? NEVER
                              : next_id(change, version, from | SCHEDULED_MARK);
        id = marked != NEVER && (marked & ~SCHEDULED_MARK) < id ? marked : id;
        if (id == NEVER || load_ready(change, version, id, block)) {
            return id != NEVER;
        }
        from = (id & ~SCHEDULED_MARK) + 1;
    }
    return false;
}

bool ready_seek_plain(struct change *change, struct version *version, uint64_t from,
                      struct block *block)
{
    return seek(change, version, from, true, block);
}

bool ready_seek(struct change *change, struct version *version, uint64_t from, struct block *block)
{
    return seek(change, version, from, false, block);
}

/* The first block of each priority is its oldest. */
bool ready_seek_in_group(struct change *change, struct version *version, struct slice group,
                         uint64_t until, struct block *block)
{
    uint64_t priority = PRIORITY_MAX;
    uint64_t from = 0;
    struct row row;
    while (engine_seek(change->engine, key_group_ready(version->id, group, priority, from), &row)) {
        uint64_t found = smaller(priority, key_take_priority(&row.key));
        uint64_t id = larger(found == priority ? from : 0, key_take_u64(&row.key));
        if (id > BLOCK_ID_MAX) {
            return false;
        }

        if (!load_ready(change, version, id | SCHEDULED_MARK, block)) {
            engine_delete(change->engine, key_group_ready(version->id, group, found, id));
            priority = found;
            from = id + 1;
        } else if (block->time <= until || found == 0) {
            return block->time <= until;
        } else {
            priority = found - 1;
            from = 0;
        }
    }
    return false;
}
