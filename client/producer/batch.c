#include "client/producer/batch.h"

#include <assert.h>
#include <stdlib.h>

#include "common/records/attributes.h"
#include "common/resp.h"

/* Enough for a block of the default size. */
#define KEPT_BYTES_MAX (2 * MIB)

/* A slot holds a block's number plus 1, or else 0. At most half are in use. */
#define SLOT_COUNT ((size_t)2 * BATCH_BLOCKS_MAX)

/* Of the hash FNV-1a. */
#define HASH_BASIS 2166136261U
#define HASH_PRIME 16777619U

/* The record's attributes follow it. */
struct note {
    uint32_t record; /* its place in the batch */
    uint32_t block;
    uint32_t attributes_size;
};

void batch_free(struct batch *batch)
{
    buffer_free(&batch->bulks);
    buffer_free(&batch->notes);
    buffer_free(&batch->blocks);
    buffer_free(&batch->groups);
    buffer_free(&batch->slots);
}

void batch_reset(struct batch *batch)
{
    buffer_reset(&batch->bulks, KEPT_BYTES_MAX);
    buffer_truncate(&batch->blocks, 0);
    buffer_free(&batch->notes);
    buffer_free(&batch->groups);
    buffer_free(&batch->slots);
    *batch = (struct batch){.bulks = batch->bulks, .blocks = batch->blocks};
}

size_t batch_size(const struct batch *batch)
{
    return batch->bulks.size + batch->notes.size + batch->blocks.size + batch->groups.size;
}

static struct block *block_at(const struct batch *batch, size_t number)
{
    assert(number < batch_block_count(batch));
    return (struct block *)(void *)batch->blocks.data + number;
}

struct slice batch_group(const struct batch *batch, const struct block *block)
{
    return block->group_size > 0
               ? slice_at(batch->groups.data + block->group_offset, block->group_size)
               : slice_at(NULL, 0);
}

static bool belongs_in(const struct batch *batch, size_t number, const struct envelope *record)
{
    const struct block *block = block_at(batch, number);
    return block->priority == record->priority &&
           slice_equal(batch_group(batch, block), record->group);
}

/* The group's slot, or the empty one for it. Without a group, each priority has a slot. */
static uint16_t *find_slot(const struct batch *batch, struct slice group, uint8_t priority)
{
    uint32_t hash = group.size > 0 ? HASH_BASIS : priority;
    for (size_t i = 0; i < group.size; i++) {
        hash = (hash ^ (unsigned char)group.data[i]) * HASH_PRIME;
    }

    for (size_t at = hash;; at++) {
        uint16_t *slot = (uint16_t *)(void *)batch->slots.data + at % SLOT_COUNT;
        if (*slot == 0) {
            return slot;
        }
        const struct block *block = block_at(batch, *slot - 1U);
        if (slice_equal(batch_group(batch, block), group) &&
            (group.size > 0 || block->priority == priority)) {
            return slot;
        }
    }
}

size_t batch_choose_block(const struct batch *batch, const struct envelope *record)
{
    size_t count = batch_block_count(batch);
    if (count > 0 && belongs_in(batch, count - 1, record)) {
        return count - 1;
    }
    if (count <= 1 || batch->keeps_order) {
        return count;
    }
    size_t slot = *find_slot(batch, record->group, record->priority);
    return slot > 0 && belongs_in(batch, slot - 1, record) ? slot - 1 : count;
}

static void enter_in_slots(struct batch *batch, size_t number)
{
    const struct block *block = block_at(batch, number);
    *find_slot(batch, batch_group(batch, block), block->priority) = (uint16_t)(number + 1);
}

/* Without memory it is false, and the batch is as it was. */
static bool begin_block(struct batch *batch, const struct envelope *record)
{
    size_t number = batch_block_count(batch);
    size_t slots_size = SLOT_COUNT * sizeof(uint16_t);
    assert(number < BATCH_BLOCKS_MAX);
    if (buffer_reserve(&batch->blocks, sizeof(struct block)) == NULL ||
        (record->group.size > 0 && buffer_reserve(&batch->groups, record->group.size) == NULL) ||
        (number == 1 && buffer_reserve(&batch->slots, slots_size) == NULL)) {
        buffer_truncate(&batch->blocks, batch->blocks.size);
        buffer_truncate(&batch->groups, batch->groups.size);
        buffer_truncate(&batch->slots, batch->slots.size);
        return false;
    }

    struct block block = {
        .first = batch->count,
        .group_offset = batch->groups.size,
        .group_size = record->group.size,
        .priority = record->priority,
    };
    buffer_append(&batch->blocks, &block, sizeof block);
    buffer_append(&batch->groups, record->group.data, record->group.size);
    if (number == 1) {
        memset(buffer_extend(&batch->slots, slots_size), 0, slots_size);
        enter_in_slots(batch, 0);
    }
    if (number > 0) {
        enter_in_slots(batch, number);
    }
    return true;
}

static void count_record(struct batch *batch, struct block *block, size_t bytes)
{
    block->count++;
    block->bytes += bytes;
    batch->count++;
    batch->bytes += bytes;
}

bool batch_add_plain(struct batch *batch, struct slice record)
{
    size_t bulks_size = batch->bulks.size;
    resp_write_bulk(&batch->bulks, record);
    if (batch->bulks.failed) {
        buffer_truncate(&batch->bulks, bulks_size);
        return false;
    }
    count_record(batch, block_at(batch, 0), record.size);
    return true;
}

bool batch_add(struct batch *batch, size_t number, const struct envelope *record)
{
    size_t bulks_size = batch->bulks.size;
    size_t notes_size = batch->notes.size;
    resp_write_bulk(&batch->bulks, record->record);
    if (number > 0 || record->attributes.size > 0) {
        struct note note = {
            .record = (uint32_t)batch->count,
            .block = (uint32_t)number,
            .attributes_size = (uint32_t)record->attributes.size,
        };
        buffer_append(&batch->notes, &note, sizeof note);
        buffer_append(&batch->notes, record->attributes.data, record->attributes.size);
    }
    if (batch->bulks.failed || batch->notes.failed ||
        (number == batch_block_count(batch) && !begin_block(batch, record))) {
        buffer_truncate(&batch->bulks, bulks_size);
        buffer_truncate(&batch->notes, notes_size);
        return false;
    }

    struct block *block = block_at(batch, number);
    count_record(batch, block, record->record.size + record->attributes.size);
    if (record->attributes.size > 0) {
        block->attribute_count += attributes_count(record->attributes);
    }
    return true;
}

bool batch_take(struct batch_cursor *cursor, struct envelope *record)
{
    const struct batch *batch = cursor->batch;
    if (cursor->taken == batch->count) {
        return false;
    }
    struct resp_item item;
    resp_read(slice_after(buffer_slice(&batch->bulks), cursor->bulks_offset), &item);
    cursor->bulks_offset += item.size;
    *record = (struct envelope){.record = item.text};

    struct note note = {.record = UINT32_MAX};
    if (cursor->notes_offset < batch->notes.size) {
        memcpy(&note, batch->notes.data + cursor->notes_offset, sizeof note);
    }
    cursor->block = 0;
    if (note.record == cursor->taken) {
        cursor->block = note.block;
        cursor->notes_offset += sizeof note;
        record->attributes =
            slice_at(batch->notes.data + cursor->notes_offset, note.attributes_size);
        cursor->notes_offset += note.attributes_size;
    }

    const struct block *block = block_at(batch, cursor->block);
    record->priority = block->priority;
    record->group = batch_group(batch, block);
    cursor->taken++;
    return true;
}

/* Fills an empty batch with the cursor's next records. */
static bool copy_records(struct batch *copy, struct batch_cursor *cursor, size_t count)
{
    copy->first = cursor->batch->first + cursor->taken;
    copy->keeps_order = cursor->batch->keeps_order;
    struct envelope record;
    while (copy->count < count && batch_take(cursor, &record)) {
        if (!batch_add(copy, batch_choose_block(copy, &record), &record)) {
            return false;
        }
    }
    return true;
}

struct batch *batch_halve(struct batch *batch)
{
    struct batch_cursor cursor = {.batch = batch};
    struct batch front = {.next = batch->next, .is_half = batch->is_half};
    struct batch back = {.is_half = true};
    struct batch *half = malloc(sizeof *half);
    if (half == NULL || !copy_records(&front, &cursor, batch->count / 2) ||
        !copy_records(&back, &cursor, batch->count)) {
        batch_free(&front);
        batch_free(&back);
        free(half);
        return NULL;
    }
    batch_free(batch);
    *batch = front;
    *half = back;
    return half;
}
