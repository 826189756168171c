#include "store/model/blocks/block.h"

#include <assert.h>
#include <inttypes.h>
#include <limits.h>

#include "common/clock.h"
#include "store/model/blocks/acks.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/model/zones/zone.h"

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
    codec_flag(codec, &block->out_of_order);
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
    codec_flag(codec, &block->one_at_a_time);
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

static void decode(struct change *change, struct row *row, struct block *block)
{
    *block = (struct block){
        .id = key_take_u64(&row->key),
        .state = BLOCK_PARKED,
        .is_damaged = row->damaged,
    };
    if (!block->is_damaged) {
        row_decode(change, TABLE_BLOCKS, row, block_code, block);
    }
}

bool block_load(struct change *change, const struct version *version, uint64_t id,
                struct block *block)
{
    struct row row;
    if (!engine_get(change->engine, key_block(version->id, id), &row)) {
        return false;
    }
    decode(change, &row, block);
    return true;
}

bool block_seek(struct change *change, const struct version *version, uint64_t from,
                struct block *block)
{
    struct row row;
    if (!engine_seek(change->engine, key_block(version->id, from), &row)) {
        return false;
    }
    decode(change, &row, block);
    return true;
}

void block_count_damaged(struct change *change, struct version *version, uint64_t id,
                         enum block_state state)
{
    change_warn(change,
                "parked block %" PRIu64 " of '%.*s' version %" PRIu64 ": its row is damaged", id,
                NAME_ARGS(version->name), version->number);
    change_wake(change, name_slice(&version->name), (struct wake_reason){.kinds = WAKE_ANY});

    /* A damaged index row can name a block that was never counted. */
    if (version->counts.blocks[state] > 0) {
        version->counts.blocks[state]--;
        version->counts.blocks[BLOCK_PARKED]++;
    }
}

bool block_seek_ready(struct change *change, struct version *version, struct block *block)
{
    struct row row;
    while (version->counts.blocks[BLOCK_READY] > 0 &&
           engine_seek(change->engine, key_ready(version->id, 0), &row)) {
        uint64_t id = key_take_u64(&row.key);
        if (block_load(change, version, id, block) && block->state == BLOCK_READY) {
            return true;
        }

        engine_delete(change->engine, key_ready(version->id, id));
        block_count_damaged(change, version, id, BLOCK_READY);
        version_save(change, version);
    }
    return false;
}

struct block block_new(uint64_t id, struct body body)
{
    return (struct block){
        .id = id,
        .body = body,
        .records_left = body.records,
        .bytes_left = body.bytes,
        .state = BLOCK_READY,
    };
}

void block_save(struct change *change, const struct version *version, struct block *block)
{
    row_save(change, key_block(version->id, block->id), block_code, block);
}

static struct key due_key_with(uint64_t mark, const struct version *version,
                               const struct block *block)
{
    return key_due(block->due_us | (block->state == BLOCK_DELAYED ? mark : 0), version->id,
                   block->id);
}

struct key block_due_key(struct change *change, const struct version *version,
                         const struct block *block)
{
    struct key marked = due_key_with(DELAY_MARK, version, block);
    return block->state != BLOCK_DELAYED || engine_has(change->engine, marked)
               ? marked
               : due_key_with(0, version, block);
}

static void wake_waiters(struct change *change, const struct version *version,
                         const struct block *block, enum wake_kind kind)
{
    struct wake_reason reason = {
        .kinds = kind,
        .first_version = version->number,
        .last_version = version->number,
        .ready_time = block->out_of_order ? 0 : block->time,
        .added_id = block->id,
    };
    change_wake(change, name_slice(&version->name), reason);
}

static void add_to_index(struct change *change, const struct version *version,
                         const struct block *block)
{
    uint64_t state = block->state;
    if (state == BLOCK_READY) {
        engine_put(change->engine, key_ready(version->id, block->id), slice_of(""));
        wake_waiters(change, version, block, WAKE_READY);
    } else if (state != BLOCK_PARKED) {
        uint64_t mark = change->writes_format_2 ? DELAY_MARK : 0;
        row_save(change, due_key_with(mark, version, block), code_number, &state);
        change_maintain_at(change, block->due_us);
    }
}

static void drop_from_index(struct change *change, struct version *version,
                            const struct block *block)
{
    /* A block whose row is damaged shows as parked, whichever state it was counted in. */
    version->counts.blocks[block->state] -= version->counts.blocks[block->state] > 0 ? 1 : 0;

    if (block->state == BLOCK_READY || block->is_damaged) {
        engine_delete(change->engine, key_ready(version->id, block->id));
    } else if (block->state != BLOCK_PARKED) {
        engine_delete(change->engine, block_due_key(change, version, block));
    }
}

void counts_add_block(struct counts *counts, const struct block *block)
{
    counts->blocks[block->state]++;
    counts->records += block->records_left;
    counts->bytes += block->bytes_left;
    counts->size += block->body.bytes;
}

void block_index(struct change *change, struct version *version, const struct block *block)
{
    counts_add_block(&version->counts, block);
    add_to_index(change, version, block);
}

/* `sign` is 1 to add the block, and -1 to remove it. Acks take a bit for each record. */
static void count_disk_bytes(const struct change *change, struct version *version,
                             const struct body *body, int64_t sign)
{
    uint64_t extra = body_stored_bytes(body->records, 0) + body->records / CHAR_BIT;
    uint64_t compressed_off = body->packed_bytes > 0 ? body->bytes - body->packed_bytes : 0;
    version_count(change, &version->extra_bytes, sign * (int64_t)extra);
    version_count(change, &version->compressed_off, sign * (int64_t)compressed_off);
}

void block_insert(struct change *change, struct version *version, struct block *block)
{
    assert(block->state == BLOCK_READY || block->state == BLOCK_DELAYED);
    block->time = change->time;
    block->entered_us = change->steady_us;
    block->out_of_order = block->id < version->next_block;

    version_touch(change, version);
    version->next_block = larger(version->next_block, block->id + 1);
    version->counts.totals[TOTAL_PUSHED] += block->records_left;
    count_disk_bytes(change, version, &block->body, 1);
    block_index(change, version, block);
    block_save(change, version, block);
    wake_waiters(change, version, block, WAKE_ADDED);
}

void block_enter(struct change *change, struct version *version, struct block *block,
                 enum block_state state, uint64_t wait_ms)
{
    assert(wait_ms == 0 || state == BLOCK_LEASED || state == BLOCK_DELAYED);
    assert(!block->is_damaged || change_failed(change));
    if (state == BLOCK_PARKED || (state != BLOCK_LEASED && block->state == BLOCK_LEASED)) {
        wake_waiters(change, version, block, WAKE_CLEARED);
    }
    drop_from_index(change, version, block);
    block->state = state;
    block->due_us = wait_ms == 0 ? 0 : change->steady_us + wait_ms * US_PER_MS;
    version->counts.blocks[state]++;
    add_to_index(change, version, block);
    block_save(change, version, block);
}

static void release_body(struct change *change, const struct block *block)
{
    if (!block->is_damaged) {
        body_release(change, &block->body);
    }
}

/* Takes over the reference to a removed block's body, or notes in the version that it is not kept.
 */
static void past_keep(struct change *change, struct version *version, struct block *block)
{
    struct period life = {.from = block->time, .until = change->time};
    uint64_t keep_ms = zone_setting(change, name_slice(&version->name), SETTING_KEEP_BLOCKS);
    bool pinned =
        version->pinned_until_us > change->steady_us && block->time <= version->pinned_time;

    if (block->is_damaged || life.from == life.until || (keep_ms == 0 && !pinned)) {
        period_widen(&version->lost_blocks, life);
        release_body(change, block);
        return;
    }

    version_save_row(change, version, key_past(version->id, block->id, change->time), block_code,
                     block);
    version_count(change, &version->extra_bytes, (int64_t)body_disk_bytes(&block->body));
    struct cleanup cleanup = {
        .kind = CLEANUP_COLLECT_BLOCK,
        .id = version->id,
        .number = block->id,
        .period = life,
    };
    cleanup_schedule(change, cleanup, keep_ms);
}

static void take_out(struct change *change, struct version *version, struct block *block)
{
    version->counts.records -= block->records_left;
    version->counts.bytes -= block->bytes_left;
    version->counts.size -= block->body.bytes;
    count_disk_bytes(change, version, &block->body, -1);

    drop_from_index(change, version, block);
    engine_delete(change->engine, key_block(version->id, block->id));
    if (block->records_left < block->body.records || block->is_damaged) {
        acks_delete(change, version, block);
    }
    if (block->has_note || block->is_damaged) {
        version_delete_row(change, version, key_note(version->id, block->id));
    }
}

void block_remove(struct change *change, struct version *version, struct block *block)
{
    take_out(change, version, block);
    wake_waiters(change, version, block, WAKE_CLEARED);
    version_touch(change, version);
    block->lease.holder = (struct holder){0};
    past_keep(change, version, block);
}

void block_erase(struct change *change, struct version *version, struct block *block)
{
    take_out(change, version, block);
    release_body(change, block);
}

uint64_t block_delivery_number(const struct block *block)
{
    return block->deliveries + (block->lease.drain || block->lease.single ? 1 : 0);
}

bool block_fail_damaged(struct change *change, const struct version *version,
                        const struct block *block)
{
    return change_fail(change, STATUS_CORRUPT,
                       "block %" PRIu64 " of '%.*s' version %" PRIu64 " is damaged", block->id,
                       NAME_ARGS(version->name), version->number);
}

bool past_seek(struct change *change, const struct version *version, uint64_t id,
               uint64_t removed_time, struct past_block *past)
{
    struct row row;
    if (!engine_seek(change->engine, key_past(version->id, id, removed_time), &row)) {
        return false;
    }
    past->block = (struct block){.id = key_take_u64(&row.key)};
    past->removed_time = key_take_u64(&row.key);
    return row_decode(change, TABLE_PAST, &row, block_code, &past->block);
}

void past_collect(struct change *change, const struct cleanup *cleanup)
{
    struct key key = key_past(cleanup->id, cleanup->number, cleanup->period.until);
    struct block block = {0};
    if (!row_load(change, key, block_code, &block)) {
        return;
    }
    release_body(change, &block);

    /* Format 1 erased a version before its past. */
    struct version version;
    if (!version_load(change, cleanup->id, &version)) {
        engine_delete(change->engine, key);
        return;
    }

    version_delete_row(change, &version, key);
    version_count(change, &version.extra_bytes, -(int64_t)body_disk_bytes(&block.body));
    period_widen(&version.lost_blocks, cleanup->period);
    version_save(change, &version);
    if (version.is_being_collected && !past_is_kept(change, &version)) {
        version_collect_soon(change, &version);
    }
}

bool past_is_kept(struct change *change, const struct version *version)
{
    struct row row;
    return engine_seek(change->engine, key_past(version->id, 0, 0), &row);
}
