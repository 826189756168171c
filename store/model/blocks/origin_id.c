#include "store/model/blocks/origin_id.h"

#include <endian.h>

#include "store/engine/checksum.h"

#define PAGE_RECORDS 512
#define NO_PAGE      UINT64_MAX

/* The numbers at which the two lists' pages start. */
#define ORIGIN_PAGES      0
#define FIRST_PLACE_PAGES ((uint64_t)1 << 30)

struct page {
    uint64_t list;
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
        struct key key = key_origins(version->id, block->id, page->list + page->number);
        if (!engine_get(change->engine, key, &row) || row.damaged ||
            !row_decode(change, TABLE_NOTES, &row, code_page, page)) {
            return false;
        }
    }
    size_t place = *index % PAGE_RECORDS;
    *index = page->indexes[place];
    return place < page->count;
}

/* One of a block's two maps, and the space for what is read from it. */
struct reading {
    struct index_map map;
    uint64_t list;
    struct buffer *space;
};

static bool read_map(struct change *change, const struct version *version,
                     const struct block *block, struct reading reading, struct indexes *indexes)
{
    size_t count = indexes->count > 0 ? indexes->count : block->body.records;
    buffer_truncate(reading.space, 0);
    uint32_t *items = (void *)buffer_reserve(reading.space, count * sizeof *items);
    if (items == NULL) {
        return change_fail_no_memory(change);
    }

    struct page page = {.list = reading.list, .number = NO_PAGE};
    for (size_t i = 0; i < count; i++) {
        items[i] = indexes->count > 0 ? indexes->items[i] : (uint32_t)i;
        if (!reading.map.is_listed) {
            items[i] += (uint32_t)reading.map.first;
        } else if (!look_up(change, version, block, &page, &items[i])) {
            return false;
        }
    }
    *indexes = (struct indexes){.items = items, .count = count};
    return true;
}

bool origin_ids_read(struct change *change, const struct version *version,
                     const struct block *block, struct indexes indexes, struct record_ids *ids)
{
    const struct origin_ids *origin = &block->origin_ids;
    struct reading reading = {origin->map, ORIGIN_PAGES, &change->origin_list};
    if (!origin->are_known || !read_map(change, version, block, reading, &indexes)) {
        return false;
    }
    *ids = (struct record_ids){origin->version, origin->block, indexes};
    return true;
}

struct first_places first_places_read(struct change *change, const struct version *version,
                                      const struct block *block, struct indexes indexes)
{
    const struct lineage *lineage = &block->lineage;
    struct reading reading = {
        .map = lineage->shares_origin_map ? block->origin_ids.map : lineage->map,
        .list = lineage->shares_origin_map ? ORIGIN_PAGES : FIRST_PLACE_PAGES,
        .space = &change->first_place_list,
    };
    if (lineage->first_block.time != 0 && read_map(change, version, block, reading, &indexes)) {
        return (struct first_places){lineage->first_block, indexes};
    }
    return (struct first_places){{block->time, version->id, block->id}, indexes};
}

/* The time tells apart the blocks of different stores. */
struct fingerprint lasting_id_of(struct first_block block, uint64_t index)
{
    uint64_t place[] = {htobe64(block.time), htobe64(block.version_id), htobe64(block.id),
                        htobe64(index)};
    XXH128_hash_t hash = XXH3_128bits(place, sizeof place);
    return (struct fingerprint){.high = hash.high64, .low = hash.low64};
}

bool origin_ids_find(struct change *change, const struct version *version,
                     const struct block *block, uint64_t *earlier, uint64_t *index)
{
    const struct origin_ids *origin = &block->origin_ids;
    if (!origin->map.is_listed) {
        *earlier = larger(*earlier, origin->map.first);
        *index = *earlier - origin->map.first;
        return *index < block->body.records;
    }

    struct page page = {.list = ORIGIN_PAGES, .number = NO_PAGE};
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

static struct index_map write_map(struct change *change, struct version *version,
                                  const struct block *block, uint64_t list, struct indexes indexes)
{
    const uint32_t *items = indexes.items;
    size_t count = indexes.count;
    struct index_map map = {
        .is_listed = count > 0 && items[count - 1] - items[0] != count - 1,
        .first = count > 0 ? items[0] : 0,
    };

    for (size_t done = 0; map.is_listed && done < count; done += PAGE_RECORDS) {
        struct page page = {.count = smaller(PAGE_RECORDS, count - done)};
        memcpy(page.indexes, items + done, page.count * sizeof *items);
        version_save_row(change, version,
                         key_origins(version->id, block->id, list + done / PAGE_RECORDS), code_page,
                         &page);
    }
    return map;
}

void origin_ids_write(struct change *change, struct version *version, struct block *block,
                      struct record_ids ids)
{
    block->origin_ids = (struct origin_ids){
        .are_known = true,
        .version = ids.version,
        .block = ids.block,
        .map = write_map(change, version, block, ORIGIN_PAGES, ids.indexes),
    };
}

/* At their first move, both lists are the same. */
void first_places_write(struct change *change, struct version *version, struct block *block,
                        struct first_places places, struct record_ids origins)
{
    struct lineage *lineage = &block->lineage;
    lineage->first_block = places.block;
    lineage->shares_origin_map =
        block->origin_ids.are_known && places.indexes.items == origins.indexes.items;
    if (!lineage->shares_origin_map) {
        lineage->map = write_map(change, version, block, FIRST_PLACE_PAGES, places.indexes);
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
    block->lineage = (struct lineage){0};
}
