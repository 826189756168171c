#include "store/model/blocks/acks.h"

#include <inttypes.h>
#include <limits.h>

#include "store/model/rows/layout.h"
#include "store/state.h"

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
static bool turn_to(struct store *store, struct page *page, size_t index)
{
    if (holds(page, index)) {
        return true;
    }
    page->number = index / PAGE_RECORDS;
    page->size = 0;
    memset(page->bits, 0, sizeof page->bits);

    struct row row;
    struct key key = key_acks(page->version_id, page->block_id, page->number);
    if (!engine_get(&store->engine, key, &row)) {
        return !store_failed(store);
    }
    page->size = smaller(row.value.size, sizeof page->bits);
    memcpy(page->bits, row.value.data, page->size);
    return !row.damaged;
}

static void save(struct store *store, const struct page *page)
{
    if (page->number != NO_PAGE) {
        engine_put(&store->engine, key_acks(page->version_id, page->block_id, page->number),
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

bool acks_unfinished(struct store *store, const struct version *version, const struct block *block,
                     size_t most, struct indexes *indexes)
{
    size_t wanted = smaller(most, block->records_left);
    buffer_truncate(&store->index_list, 0);
    uint32_t *items = (void *)buffer_reserve(&store->index_list, wanted * sizeof *items);
    *indexes = (struct indexes){.items = items};
    if (items == NULL) {
        return store_fail_no_memory(store);
    }

    struct page page = no_page(version, block);
    for (uint32_t index = 0; index < block->body.records && indexes->count < wanted; index++) {
        if (!turn_to(store, &page, index)) {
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

bool acks_read_unfinished(struct store *store, const struct version *version,
                          const struct block *block, struct records *records)
{
    struct indexes indexes;
    if (block->lost) {
        return false;
    }
    if (block->records_left == block->body.records) {
        return body_read(store, &block->body, records);
    }
    return acks_agree(store, version, block) &&
           acks_unfinished(store, version, block, SIZE_MAX, &indexes) &&
           body_read_some(store, &block->body, indexes, records);
}

static bool set_all(struct store *store, const struct version *version, const struct block *block,
                    struct indexes indexes)
{
    struct page page = no_page(version, block);
    for (size_t i = 0; i < indexes.count; i++) {
        uint32_t index = indexes.items[i];
        if (!holds(&page, index)) {
            save(store, &page);
        }
        if (!turn_to(store, &page, index)) {
            return false;
        }
        if (is_set(&page, index)) {
            return store_fail(store, STATUS_STALE,
                              "record %" PRIu32 " of block %" PRIu64 " is finished already", index,
                              block->id);
        }
        set(&page, index);
    }
    save(store, &page);
    return true;
}

void acks_finish(struct store *store, struct version *version, struct block *block,
                 struct indexes indexes)
{
    uint64_t bytes = 0;
    if (!set_all(store, version, block, indexes) ||
        !body_measure(store, &block->body, indexes, &bytes)) {
        block_fail_damaged(store, version, block);
        return;
    }

    block->records_left -= indexes.count;
    block->bytes_left -= bytes;
    version->counts.records -= indexes.count;
    version->counts.bytes -= bytes;
    if (block->records_left == 0) {
        block_remove(store, version, block);
    } else {
        block_save(store, version, block);
    }
}

bool acks_agree(struct store *store, const struct version *version, const struct block *block)
{
    uint64_t finished = 0;
    struct page page = no_page(version, block);
    for (size_t index = 0; index < block->body.records; index += PAGE_RECORDS) {
        if (!turn_to(store, &page, index)) {
            return false;
        }
        for (size_t i = 0; i < page.size; i++) {
            finished += (uint64_t)__builtin_popcount(page.bits[i]);
        }
    }
    return finished + block->records_left == block->body.records;
}

void acks_copy(struct store *store, const struct version *version, const struct block *block,
               const struct version *target, struct block *copy)
{
    copy->records_left = block->records_left;
    copy->bytes_left = block->bytes_left;
    if (block->records_left == block->body.records) {
        return;
    }

    for (size_t index = 0; index < block->body.records; index += PAGE_RECORDS) {
        struct page page = no_page(version, block);
        if (!turn_to(store, &page, index)) {
            block_fail_damaged(store, version, block);
        } else if (page.size > 0) {
            page.version_id = target->id;
            page.block_id = copy->id;
            save(store, &page);
        }
    }
}

void acks_delete(struct store *store, const struct version *version, const struct block *block)
{
    struct row row;
    uint64_t number = 0;
    while (engine_seek(&store->engine, key_acks(version->id, block->id, number), &row)) {
        number = larger(number, key_take_u32(&row.key));
        engine_delete(&store->engine, key_acks(version->id, block->id, number++));
    }
}
