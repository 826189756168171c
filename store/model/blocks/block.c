#include "store/model/blocks/block.h"

#include <inttypes.h>
#include <limits.h>

#include "common/clock.h"
#include "store/model/blocks/acks.h"
#include "store/model/blocks/past.h"
#include "store/model/rows/codec.h"
#include "store/state.h"

static void code_holder_text(struct codec *codec, struct holder_text *text)
{
    codec_bytes(codec, text->bytes, &text->size, sizeof text->bytes);
}

void block_code(struct codec *codec, void *subject)
{
    struct block *block = subject;
    uint64_t state = block->state;

    codec_number(codec, &block->time);
    codec_number(codec, &block->entered_us);
    codec_flag(codec, &block->out_of_turn);
    codec_number(codec, &block->body.id);
    codec_number(codec, &block->body.records);
    codec_number(codec, &block->body.bytes);
    codec_number(codec, &block->body.packed_bytes);
    codec_number(codec, &block->records_left);
    codec_number(codec, &block->bytes_left);
    codec_number(codec, &state);
    codec_number(codec, &block->due_us);
    codec_number(codec, &block->deliveries);
    codec_number(codec, &block->lease.time);
    codec_number(codec, &block->lease.ttl_ms);
    codec_flag(codec, &block->lease.drain);
    codec_flag(codec, &block->lease.single);
    codec_number(codec, &block->lease.index);
    codec_flag(codec, &block->isolating);
    codec_flag(codec, &block->has_note);
    codec_flag(codec, &block->acked);
    code_holder_text(codec, &block->lease.holder.login);
    code_holder_text(codec, &block->lease.holder.client);
    code_holder_text(codec, &block->lease.holder.peer);
    codec_number(codec, &block->source.version_id);
    if (block->source.version_id != 0) {
        codec_number(codec, &block->source.block);
        codec_number(codec, &block->source.deliveries);
    }

    block->state = (enum block_state)smaller(state, BLOCK_PARKED);
}

static void decode(struct store *store, struct row *row, struct block *block)
{
    *block = (struct block){
        .id = key_take_u64(&row->key),
        .state = BLOCK_PARKED,
        .lost = row->damaged,
    };
    if (!block->lost) {
        row_decode(store, TABLE_BLOCKS, row, block_code, block);
    }
}

bool block_load(struct store *store, const struct version *version, uint64_t id,
                struct block *block)
{
    struct row row;
    if (!engine_get(&store->engine, key_block(version->id, id), &row)) {
        return false;
    }
    decode(store, &row, block);
    return true;
}

bool block_seek(struct store *store, const struct version *version, uint64_t from,
                struct block *block)
{
    struct row row;
    if (!engine_seek(&store->engine, key_block(version->id, from), &row)) {
        return false;
    }
    decode(store, &row, block);
    return true;
}

void block_count_lost(struct store *store, struct version *version, uint64_t id,
                      enum block_state state)
{
    store_warn(store, "parked block %" PRIu64 " of '%.*s' version %" PRIu64 ": its row is damaged",
               id, NAME_ARGS(version->name), version->number);
    store_stir(store, name_slice(&version->name), (struct news){.kinds = NEWS_ANY});
    if (version->counts.blocks[state] > 0) {
        version->counts.blocks[state]--;
        version->counts.blocks[BLOCK_PARKED]++;
    }
}

bool block_seek_ready(struct store *store, struct version *version, struct block *block)
{
    struct row row;
    while (version->counts.blocks[BLOCK_READY] > 0 &&
           engine_seek(&store->engine, key_ready(version->id, 0), &row)) {
        uint64_t id = key_take_u64(&row.key);
        if (block_load(store, version, id, block) && block->state == BLOCK_READY) {
            return true;
        }

        engine_delete(&store->engine, key_ready(version->id, id));
        block_count_lost(store, version, id, BLOCK_READY);
        version_save(store, version);
    }
    return false;
}

struct block block_of_body(struct body body)
{
    return (struct block){
        .body = body,
        .records_left = body.records,
        .bytes_left = body.bytes,
        .state = BLOCK_READY,
    };
}

void block_save(struct store *store, const struct version *version, struct block *block)
{
    row_save(store, key_block(version->id, block->id), block_code, block);
}

static struct key due_key_with(uint64_t mark, const struct version *version,
                               const struct block *block)
{
    return key_due(block->due_us | (block->state == BLOCK_DELAYED ? mark : 0), version->id,
                   block->id);
}

struct key block_due_key(struct store *store, const struct version *version,
                         const struct block *block)
{
    struct row row;
    struct key marked = due_key_with(DELAY_MARK, version, block);
    return block->state != BLOCK_DELAYED || engine_get(&store->engine, marked, &row)
               ? marked
               : due_key_with(0, version, block);
}

static void announce(struct store *store, const struct version *version, const struct block *block,
                     enum news_kind kind)
{
    struct news news = {
        .kinds = kind,
        .first_version = version->number,
        .last_version = version->number,
        .ready_time = block->out_of_turn ? 0 : block->time,
        .added_id = block->id,
    };
    store_stir(store, name_slice(&version->name), news);
}

static void add_to_index(struct store *store, const struct version *version,
                         const struct block *block)
{
    uint64_t state = block->state;
    if (state == BLOCK_READY) {
        engine_put(&store->engine, key_ready(version->id, block->id), slice_of(""));
        announce(store, version, block, NEWS_READY);
    } else if (state != BLOCK_PARKED) {
        uint64_t mark = store->writes_format_2 ? DELAY_MARK : 0;
        row_save(store, due_key_with(mark, version, block), code_number, &state);
        store_wake_at(store, block->due_us);
    }
}

static void drop_from_index(struct store *store, struct version *version, const struct block *block)
{
    /* Only damage can make a count fall short. */
    version->counts.blocks[block->state] -= version->counts.blocks[block->state] > 0 ? 1 : 0;

    if (block->state == BLOCK_READY || block->lost) {
        engine_delete(&store->engine, key_ready(version->id, block->id));
    } else if (block->state != BLOCK_PARKED) {
        engine_delete(&store->engine, block_due_key(store, version, block));
    }
}

void counts_add_block(struct counts *counts, const struct block *block)
{
    counts->blocks[block->state]++;
    counts->records += block->records_left;
    counts->bytes += block->bytes_left;
    counts->size += block->body.bytes;
}

void block_index(struct store *store, struct version *version, const struct block *block)
{
    counts_add_block(&version->counts, block);
    add_to_index(store, version, block);
}

/* `sign` is 1 for a block that comes, and -1 for one that goes. Acks take a bit for each record. */
static void count_disk_bytes(const struct store *store, struct version *version,
                             const struct body *body, int64_t sign)
{
    uint64_t extra = body_stored_bytes(body->records, 0) + body->records / CHAR_BIT;
    uint64_t compressed_off = body->packed_bytes > 0 ? body->bytes - body->packed_bytes : 0;
    version_count(store, &version->extra_bytes, sign * (int64_t)extra);
    version_count(store, &version->compressed_off, sign * (int64_t)compressed_off);
}

void block_insert(struct store *store, struct version *version, struct block *block)
{
    block->time = store->time;
    block->entered_us = store->steady_us;
    block->out_of_turn = block->id < version->next_block;

    version_touch(store, version);
    version->next_block = larger(version->next_block, block->id + 1);
    version->counts.totals[TOTAL_PUSHED] += block->records_left;
    count_disk_bytes(store, version, &block->body, 1);
    block_index(store, version, block);
    block_save(store, version, block);
    announce(store, version, block, NEWS_ADDED);
}

void block_enter(struct store *store, struct version *version, struct block *block,
                 enum block_state state, uint64_t wait_ms)
{
    if (state == BLOCK_PARKED || (state != BLOCK_LEASED && block->state == BLOCK_LEASED)) {
        announce(store, version, block, NEWS_CLEARED);
    }
    drop_from_index(store, version, block);
    block->state = state;
    block->due_us = wait_ms == 0 ? 0 : store->steady_us + wait_ms * US_PER_MS;
    version->counts.blocks[state]++;
    add_to_index(store, version, block);
    block_save(store, version, block);
}

static void take_out(struct store *store, struct version *version, struct block *block)
{
    version->counts.records -= block->records_left;
    version->counts.bytes -= block->bytes_left;
    version->counts.size -= block->body.bytes;
    count_disk_bytes(store, version, &block->body, -1);

    drop_from_index(store, version, block);
    engine_delete(&store->engine, key_block(version->id, block->id));
    if (block->records_left < block->body.records || block->lost) {
        acks_delete(store, version, block);
    }
    if (block->has_note || block->lost) {
        version_delete_row(store, version, key_note(version->id, block->id));
    }
}

void block_remove(struct store *store, struct version *version, struct block *block)
{
    take_out(store, version, block);
    announce(store, version, block, NEWS_CLEARED);
    version_touch(store, version);
    block->lease.holder = (struct holder){0};
    past_keep(store, version, block);
}

void block_erase(struct store *store, struct version *version, struct block *block)
{
    take_out(store, version, block);
    block_release_body(store, block);
}

void block_release_body(struct store *store, const struct block *block)
{
    if (!block->lost) {
        body_release(store, &block->body);
    }
}

uint64_t block_delivery_number(const struct block *block)
{
    return block->deliveries + (block->lease.drain || block->lease.single ? 1 : 0);
}

bool block_fail_damaged(struct store *store, const struct version *version,
                        const struct block *block)
{
    return store_fail(store, STATUS_CORRUPT,
                      "block %" PRIu64 " of '%.*s' version %" PRIu64 " is damaged", block->id,
                      NAME_ARGS(version->name), version->number);
}
