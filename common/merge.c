#include "common/merge.h"

#include <stdio.h>
#include <stdlib.h>

#include "common/resp.h"

#define LISTING_COUNT_DEFAULT 100
#define SEARCH_COUNT_DEFAULT  10

/* No shard's name has it. */
#define CURSOR_SEPARATOR '/'

const struct listing_kind FILE_LISTING = {MERGE_BY_NAME, .items = "files", .name = "name"};
const struct listing_kind QUEUE_LISTING = {MERGE_BY_NAME, .items = "queues", .name = "queue"};
const struct listing_kind ZONE_LISTING = {MERGE_BY_NAME, .items = "zones", .name = "prefix"};
const struct listing_kind LEASE_LISTING = {MERGE_BY_SHARD, .items = "leases"};
const struct listing_kind HIT_LISTING = {MERGE_BY_RANK, .items = "hits"};

static int compare_shards(const void *one, const void *other)
{
    return strcmp(((const struct merge_page *)one)->shard,
                  ((const struct merge_page *)other)->shard);
}

static bool skip_to_cursor(struct merge *merge, struct slice from)
{
    if (from.size == 0 || memchr(from.data, CURSOR_SEPARATOR, from.size) == NULL) {
        return false;
    }
    struct slice shard = text_take_until(&from, CURSOR_SEPARATOR);
    while (merge->count > 0 && slice_compare(slice_of(merge->pages[0].shard), shard) < 0) {
        memmove(merge->pages, merge->pages + 1, --merge->count * sizeof *merge->pages);
    }
    if (merge->count > 0 && slice_equal(slice_of(merge->pages[0].shard), shard)) {
        snprintf(merge->from_cursor, sizeof merge->from_cursor, "%.*s", SLICE_ARGS(from));
    }
    return from.size < sizeof merge->from_cursor;
}

enum status merge_begin(struct merge *merge, struct slice count, struct slice from,
                        struct error *error)
{
    enum merge_order order = merge->kind->order;
    qsort(merge->pages, merge->count, sizeof *merge->pages, compare_shards);

    /* A bad COUNT is for the brokers to refuse. */
    if (!text_to_number(count, &merge->limit)) {
        merge->limit = order == MERGE_BY_RANK ? SEARCH_COUNT_DEFAULT : LISTING_COUNT_DEFAULT;
    }
    if (from.data != NULL &&
        ((order == MERGE_BY_SHARD && !skip_to_cursor(merge, from)) ||
         (order == MERGE_BY_RANK && !text_to_number(from, &merge->from_rank)))) {
        return error_set(error, STATUS_INVALID, "'%s' is not the 'next' of an earlier page",
                         text_excerpt(from).text);
    }
    return STATUS_OK;
}

/* Of n shards, the one at `index` has the merged ranks index, index + n, and so on. */
static uint64_t first_own_rank(const struct merge *merge, size_t index)
{
    return merge->from_rank / merge->count + (index < merge->from_rank % merge->count ? 1 : 0);
}

struct slice merge_own_from(const struct merge *merge, size_t index, struct slice from,
                            char digits[NUMBER_DIGITS_MAX])
{
    if (merge->kind->order == MERGE_BY_NAME) {
        return from;
    }
    if (merge->kind->order == MERGE_BY_RANK) {
        return text_from_number(first_own_rank(merge, index), digits);
    }
    return index == 0 && merge->from_cursor[0] != '\0' ? slice_of(merge->from_cursor)
                                                       : (struct slice){0};
}

/* The merged page, while it is written. */
struct draft {
    struct buffer items;
    size_t count;
    struct buffer next; /* in RESP; empty for a null */
};

/* Its type is RESP_NULL if the map lacks it. */
static struct resp_item field_of(struct slice map, const char *key)
{
    struct resp_item item;
    resp_read(resp_field(map, key), &item);
    return item;
}

static struct resp_item page_field(const struct merge_page *page, const char *key)
{
    return field_of(buffer_slice(&page->reply), key);
}

static void take_item(struct draft *draft, struct merge_page *page)
{
    struct slice item = resp_take_value(&page->rest);
    buffer_append(&draft->items, item.data, item.size);
    page->taken++;
    draft->count++;
}

/* A shard's position: at its first item that is not taken, or else at its next page. */
struct place {
    bool is_end;
    struct slice name;
    uint64_t rank;
};

static struct place find_place(const struct merge *merge, size_t index)
{
    const struct merge_page *page = &merge->pages[index];
    struct resp_item at = {.type = RESP_INTEGER};
    if (page->rest.size == 0) {
        at = page_field(page, "next");
    } else if (merge->kind->order == MERGE_BY_NAME) {
        struct slice rest = page->rest;
        at = field_of(resp_take_value(&rest), merge->kind->name);
    } else {
        at.number = (int64_t)(first_own_rank(merge, index) + page->taken);
    }
    return (struct place){
        .is_end = at.type == RESP_NULL,
        .name = at.text,
        .rank = at.type == RESP_INTEGER ? (uint64_t)at.number * merge->count + index : 0,
    };
}

static bool is_before(struct place one, struct place other)
{
    if (one.is_end || other.is_end) {
        return !one.is_end;
    }
    return one.rank != other.rank ? one.rank < other.rank : slice_compare(one.name, other.name) < 0;
}

static size_t find_first(const struct place *places, size_t count)
{
    size_t first = 0;
    for (size_t i = 1; i < count; i++) {
        first = is_before(places[i], places[first]) ? i : first;
    }
    return first;
}

/* It stops where one shard's page does, since what follows there is unknown. */
static void interleave(struct merge *merge, uint64_t rank_max, struct draft *draft)
{
    struct place *places = calloc(merge->count, sizeof *places);
    if (places == NULL) {
        draft->items.failed = true;
        return;
    }
    for (size_t i = 0; i < merge->count; i++) {
        places[i] = find_place(merge, i);
    }

    size_t first = find_first(places, merge->count);
    while (merge->pages[first].rest.size > 0 && draft->count < merge->limit) {
        take_item(draft, &merge->pages[first]);
        places[first] = find_place(merge, first);
        first = find_first(places, merge->count);
    }
    if (!places[first].is_end && merge->kind->order == MERGE_BY_NAME) {
        resp_write_bulk(&draft->next, places[first].name);
    } else if (!places[first].is_end && places[first].rank <= rank_max) {
        resp_write_integer(&draft->next, places[first].rank);
    }
    free(places);
}

static void write_cursor(struct draft *draft, const struct merge_page *page, struct slice own)
{
    struct buffer cursor = {0};
    buffer_format(&cursor, "%s%c", page->shard, CURSOR_SEPARATOR);
    buffer_append(&cursor, own.data, own.size);
    resp_write_bulk(&draft->next, buffer_slice(&cursor));
    draft->next.failed |= cursor.failed;
    buffer_free(&cursor);
}

/* A page is taken whole or not at all, since only its end has a cursor. */
static void concatenate(struct merge *merge, struct draft *draft)
{
    for (size_t i = 0; i < merge->count; i++) {
        struct merge_page *page = &merge->pages[i];
        struct resp_item next = page_field(page, "next");
        size_t count = (size_t)page_field(page, merge->kind->items).number;
        if (i > 0 && draft->count + count > merge->limit) {
            write_cursor(draft, page, slice_of(""));
            return;
        }
        buffer_append(&draft->items, page->rest.data, page->rest.size);
        draft->count += count;
        if (next.type != RESP_NULL) {
            write_cursor(draft, page, next.text);
            return;
        }
    }
}

static bool are_all_complete(const struct merge *merge)
{
    bool are_complete = true;
    for (size_t i = 0; i < merge->count; i++) {
        are_complete = are_complete && page_field(&merge->pages[i], "complete").number == 1;
    }
    return are_complete;
}

void merge_write(struct merge *merge, uint64_t rank_max, struct buffer *out)
{
    bool is_search = merge->kind->order == MERGE_BY_RANK;
    struct draft draft = {0};
    for (size_t i = 0; i < merge->count; i++) {
        struct merge_page *page = &merge->pages[i];
        page->rest = resp_members(resp_field(buffer_slice(&page->reply), merge->kind->items));
        page->taken = 0;
        out->failed |= page->reply.failed;
    }
    if (merge->kind->order == MERGE_BY_SHARD) {
        concatenate(merge, &draft);
    } else if (merge->count > 0) {
        interleave(merge, rank_max, &draft);
    }
    if (draft.next.size == 0) {
        resp_write_null(&draft.next, RESP_3);
    }

    resp_write_map(out, RESP_3, is_search ? 3 : 2);
    resp_write_text(out, merge->kind->items);
    resp_write_array(out, draft.count);
    buffer_append(out, draft.items.data, draft.items.size);
    resp_write_text(out, "next");
    buffer_append(out, draft.next.data, draft.next.size);
    if (is_search) {
        resp_write_text(out, "complete");
        resp_write_integer(out, are_all_complete(merge) ? 1 : 0);
    }
    out->failed |= draft.items.failed || draft.next.failed;
    buffer_free(&draft.items);
    buffer_free(&draft.next);
}

void merge_free(struct merge *merge)
{
    for (size_t i = 0; i < merge->count; i++) {
        buffer_free(&merge->pages[i].reply);
    }
    free(merge->pages);
    *merge = (struct merge){0};
}
