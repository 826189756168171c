#include "store/model/blocks/past.h"

#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/model/zones/zone.h"
#include "store/state.h"

void past_keep(struct store *store, struct version *version, struct block *block)
{
    struct period life = {.from = block->time, .until = store->time};
    uint64_t keep_ms = zone_setting(store, name_slice(&version->name), SETTING_KEEP_BLOCKS);
    bool pinned =
        version->pinned_until_us > store->steady_us && block->time <= version->pinned_time;

    if (block->lost || life.from == life.until || (keep_ms == 0 && !pinned)) {
        period_widen(&version->lost_blocks, life);
        block_release_body(store, block);
        return;
    }

    version_save_row(store, version, key_past(version->id, block->id, store->time), block_code,
                     block);
    version_count(store, &version->extra_bytes, (int64_t)body_disk_bytes(&block->body));
    struct chore chore = {
        .kind = CHORE_COLLECT_BLOCK,
        .id = version->id,
        .number = block->id,
        .period = life,
    };
    chore_schedule(store, chore, keep_ms);
}

bool past_seek(struct store *store, const struct version *version, uint64_t id,
               uint64_t removed_time, struct past_block *past)
{
    struct row row;
    if (!engine_seek(&store->engine, key_past(version->id, id, removed_time), &row)) {
        return false;
    }
    past->block = (struct block){.id = key_take_u64(&row.key)};
    past->removed_time = key_take_u64(&row.key);
    return row_decode(store, TABLE_PAST, &row, block_code, &past->block);
}

void past_collect(struct store *store, const struct chore *chore)
{
    struct key key = key_past(chore->id, chore->number, chore->period.until);
    struct block block = {0};
    if (!row_load(store, key, block_code, &block)) {
        return;
    }
    block_release_body(store, &block);

    /* Format 1 erased a version before its past. */
    struct version version;
    if (!version_load(store, chore->id, &version)) {
        engine_delete(&store->engine, key);
        return;
    }

    version_delete_row(store, &version, key);
    version_count(store, &version.extra_bytes, -(int64_t)body_disk_bytes(&block.body));
    period_widen(&version.lost_blocks, chore->period);
    version_save(store, &version);
    if (version.doomed && !past_is_kept(store, &version)) {
        version_collect_soon(store, &version);
    }
}

bool past_is_kept(struct store *store, const struct version *version)
{
    struct row row;
    return engine_seek(&store->engine, key_past(version->id, 0, 0), &row);
}
