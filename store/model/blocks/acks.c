#include "store/model/blocks/acks.h"

#include <assert.h>
#include <inttypes.h>
#include <limits.h>

#include "store/model/rows/layout.h"

#define PAGE_BYTES   256
#define PAGE_RECORDS ((size_t)PAGE_BYTES * CHAR_BIT)
#define NO_PAGE      UINT64_MAX

/* One page of one block's bits. It is stored without its trailing zeros. */
struct page {
    uint64_t version_id;
    uint64_t block_id;
    uint64_t number;
    size_t size;
    unsigned char bits[PAGE_BYTES];
};

static struct page no_page(const struct version *version, const struct block *block)
{
    return (struct page){.version_id = version->id, .block_id = block->id, .number = NO_PAGE};
}

static bool holds(const struct page *page, size_t index)
{
    return page->number == index / PAGE_RECORDS;
}

/* Makes it the page that holds this record's bit. */
static bool load_page(struct change *change, struct page *page, size_t index)
{
    if (holds(page, index)) {
        return true;
    }
    page->number = index / PAGE_RECORDS;
    page->size = 0;
    memset(page->bits, 0, sizeof page->bits);

    struct row row;
    struct key key = key_acks(page->version_id, page->block_id, page->number);
    if (!engine_get(change->engine, key, &row)) {
        return !change_failed(change);
    }
    page->size = smaller(row.value.size, sizeof page->bits);
    memcpy(page->bits, row.value.data, page->size);
    return !row.damaged;
}

static void save(struct change *change, const struct page *page)
{
    if (page->number != NO_PAGE) {
        engine_put(change->engine, key_acks(page->version_id, page->block_id, page->number),
                   slice_at(page->bits, page->size));
    }
}

static bool is_set(const struct page *page, size_t index)
{
    return (page->bits[index % PAGE_RECORDS / CHAR_BIT] >> (index % CHAR_BIT) & 1) != 0;
}

static void set(struct page *page, size_t index)
{
    size_t byte = index % PAGE_RECORDS / CHAR_BIT;
    page->bits[byte] |= (unsigned char)(1U << (index % CHAR_BIT));
    page->size = larger(page->size, byte + 1);
}

bool acks_unfinished(struct change *change, const struct version *version,
                     const struct block *block, size_t most, struct indexes *indexes)
{
    size_t wanted = smaller(most, block->records_left);
    buffer_truncate(&change->index_list, 0);
    uint32_t *items = (void *)buffer_reserve(&change->index_list, wanted * sizeof *items);
    *indexes = (struct indexes){.items = items};
    if (items == NULL) {
        return change_fail_no_memory(change);
    }

    struct page page = no_page(version, block);
    for (uint32_t index = 0; index < block->body.records && indexes->count < wanted; index++) {
        if (!load_page(change, &page, index)) {
            return false;
        }
        if (!is_set(&page, index)) {
            items[indexes->count++] = index;
        } else if (page.bits[index % PAGE_RECORDS / CHAR_BIT] == UCHAR_MAX) {
            index |= CHAR_BIT - 1;
        }
    }
    return wanted > 0 && indexes->count == wanted;
}

bool acks_read_unfinished(struct change *change, const struct version *version,
                          const struct block *block, struct records *records)
{
    struct indexes indexes;
    if (block->is_damaged) {
        return false;
    }
    if (block->records_left == block->body.records) {
        return body_read(change, &block->body, records);
    }
    return acks_agree(change, version, block) &&
           acks_unfinished(change, version, block, SIZE_MAX, &indexes) &&
           body_read_some(change, &block->body, indexes, records);
}

static bool set_all(struct change *change, const struct version *version, const struct block *block,
                    struct indexes indexes)
{
    struct page page = no_page(version, block);
    for (size_t i = 0; i < indexes.count; i++) {
        uint32_t index = indexes.items[i];
        assert(i == 0 || index > indexes.items[i - 1]);
        if (!holds(&page, index)) {
            save(change, &page);
        }
        if (!load_page(change, &page, index)) {
            return false;
        }
        if (is_set(&page, index)) {
            return change_fail(change, STATUS_STALE,
                               "record %" PRIu32 " of block %" PRIu64 " is finished already", index,
                               block->id);
        }
        set(&page, index);
    }
    save(change, &page);
    return true;
}

void acks_finish(struct change *change, struct version *version, struct block *block,
                 struct indexes indexes)
{
    uint64_t bytes = 0;
    if (!set_all(change, version, block, indexes) ||
        !body_measure(change, &block->body, indexes, &bytes)) {
        block_fail_damaged(change, version, block);
        return;
    }

    block->records_left -= indexes.count;
    block->bytes_left -= bytes;
    version->counts.records -= indexes.count;
    version->counts.bytes -= bytes;
    if (block->records_left == 0) {
        block_remove(change, version, block);
    } else {
        block_save(change, version, block);
    }
}

bool acks_agree(struct change *change, const struct version *version, const struct block *block)
{
    uint64_t finished = 0;
    struct page page = no_page(version, block);
    for (size_t index = 0; index < block->body.records; index += PAGE_RECORDS) {
        if (!load_page(change, &page, index)) {
            return false;
        }
        for (size_t i = 0; i < page.size; i++) {
            finished += (uint64_t)__builtin_popcount(page.bits[i]);
        }
    }
    return finished + block->records_left == block->body.records;
}

void acks_copy(struct change *change, const struct version *version, const struct block *block,
               const struct version *target, struct block *copy)
{
    copy->records_left = block->records_left;
    copy->bytes_left = block->bytes_left;
    if (block->records_left == block->body.records) {
        return;
    }

    for (size_t index = 0; index < block->body.records; index += PAGE_RECORDS) {
        struct page page = no_page(version, block);
        if (!load_page(change, &page, index)) {
            block_fail_damaged(change, version, block);
        } else if (page.size > 0) {
            page.version_id = target->id;
            page.block_id = copy->id;
            save(change, &page);
        }
    }
}

void acks_delete(struct change *change, const struct version *version, const struct block *block)
{
    struct row row;
    uint64_t number = 0;
    while (engine_seek(change->engine, key_acks(version->id, block->id, number), &row)) {
        number = larger(number, key_take_u32(&row.key));
        engine_delete(change->engine, key_acks(version->id, block->id, number++));
    }
}
