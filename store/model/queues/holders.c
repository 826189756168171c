#include "store/model/queues/holders.h"

#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

bool holders_seek(struct store *store, struct due_place *place, bool *is_lease)
{
    struct row row;
    uint64_t state = BLOCK_DELAYED;
    if (!engine_seek(&store->engine, key_due(place->due_us, place->version_id, place->block_id),
                     &row) ||
        !row_decode(store, TABLE_DUE, &row, code_number, &state)) {
        return false;
    }

    place->due_us = key_take_u64(&row.key);
    place->version_id = key_take_u64(&row.key);
    place->block_id = key_take_u64(&row.key);
    *is_lease = state == BLOCK_LEASED;
    return place->due_us < DELAY_MARK;
}

bool holders_load(struct store *store, struct due_place place, struct held_block *held)
{
    struct version *version = &held->version;
    struct block *block = &held->block;
    if (!version_load(store, place.version_id, version) || version->deleted_time != 0 ||
        !block_load(store, version, place.block_id, block) || block->state != BLOCK_LEASED ||
        block->lease.time <= version->fenced_time) {
        return false;
    }

    held->token = token_format((struct token){
        .version_id = version->id, .block_id = block->id, .time = block->lease.time});
    held->left_ms = store_ms_until(store, block->due_us);
    return true;
}
