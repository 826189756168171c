#include "store/model/blocks/origin_id.h"

#define PAGE_RECORDS 512
#define NO_PAGE      UINT64_MAX

struct page {
    uint64_t number;
    uint64_t count;
    uint32_t indexes[PAGE_RECORDS];
};

/* Each index is stored as its distance from the one before. */
static void code_page(struct codec *codec, void *subject)
{
    struct page *page = subject;
    codec_number(codec, &page->count);
    page->count = smaller(page->count, PAGE_RECORDS);
    for (size_t i = 0; i < page->count; i++) {
        uint32_t before = i == 0 ? 0 : page->indexes[i - 1];
        uint64_t distance = page->indexes[i] - before;
        codec_number(codec, &distance);
        page->indexes[i] = before + (uint32_t)distance;
    }
}

/* Damage is not worth a failure, as with a note. */
static bool look_up(struct change *change, const struct version *version, const struct block *block,
                    struct page *page, uint32_t *index)
{
    struct row row;
    if (page->number != *index / PAGE_RECORDS) {
        page->number = *index / PAGE_RECORDS;
        if (!engine_get(change->engine, key_origins(version->id, block->id, page->number), &row) ||
            row.damaged || !row_decode(change, TABLE_NOTES, &row, code_page, page)) {
            return false;
        }
    }
    size_t place = *index % PAGE_RECORDS;
    *index = page->indexes[place];
    return place < page->count;
}

bool origin_ids_read(struct change *change, const struct version *version,
                     const struct block *block, struct indexes indexes, struct record_ids *ids)
{
    const struct origin_ids *origin = &block->origin_ids;
    if (!origin->are_known) {
        return false;
    }

    size_t count = indexes.count > 0 ? indexes.count : block->body.records;
    buffer_truncate(&change->origin_list, 0);
    uint32_t *items = (void *)buffer_reserve(&change->origin_list, count * sizeof *items);
    if (items == NULL) {
        return change_fail_no_memory(change);
    }

    struct page page = {.number = NO_PAGE};
    for (size_t i = 0; i < count; i++) {
        items[i] = indexes.count > 0 ? indexes.items[i] : (uint32_t)i;
        if (!origin->are_listed) {
            items[i] += (uint32_t)origin->first_index;
        } else if (!look_up(change, version, block, &page, &items[i])) {
            return false;
        }
    }
    *ids = (struct record_ids){origin->version, origin->block, {.items = items, .count = count}};
    return true;
}

bool origin_ids_find(struct change *change, const struct version *version,
                     const struct block *block, uint64_t *earlier, uint64_t *index)
{
    const struct origin_ids *origin = &block->origin_ids;
    if (!origin->are_listed) {
        *earlier = larger(*earlier, origin->first_index);
        *index = *earlier - origin->first_index;
        return *index < block->body.records;
    }

    struct page page = {.number = NO_PAGE};
    uint64_t wanted = *earlier;
    *index = 0;
    for (uint64_t high = block->body.records; *index < high;) {
        uint32_t middle = (uint32_t)((*index + high) / 2);
        uint32_t found = middle;
        if (!look_up(change, version, block, &page, &found)) {
            return false;
        }
        if (found < wanted) {
            *index = middle + 1;
        } else {
            high = middle;
            *earlier = found;
        }
    }
    return *index < block->body.records;
}

void origin_ids_write(struct change *change, struct version *version, struct block *block,
                      struct record_ids ids)
{
    const uint32_t *items = ids.indexes.items;
    size_t count = ids.indexes.count;
    block->origin_ids = (struct origin_ids){
        .are_known = true,
        .are_listed = count > 0 && items[count - 1] - items[0] != count - 1,
        .version = ids.version,
        .block = ids.block,
        .first_index = count > 0 ? items[0] : 0,
    };

    for (size_t done = 0; block->origin_ids.are_listed && done < count; done += PAGE_RECORDS) {
        struct page page = {.count = smaller(PAGE_RECORDS, count - done)};
        memcpy(page.indexes, items + done, page.count * sizeof *items);
        version_save_row(change, version, key_origins(version->id, block->id, done / PAGE_RECORDS),
                         code_page, &page);
    }
}

void origin_ids_delete(struct change *change, struct version *version, struct block *block)
{
    struct row row;
    uint64_t number = 0;
    while (number <= UINT32_MAX &&
           engine_seek(change->engine, key_origins(version->id, block->id, number), &row)) {
        number = larger(number, key_take_u32(&row.key));
        version_delete_row(change, version, key_origins(version->id, block->id, number++));
    }
    block->origin_ids = (struct origin_ids){0};
}
