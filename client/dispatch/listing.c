#include "client/dispatch/listing.h"

#include <assert.h>
#include <stdlib.h>

#include "common/resp.h"
#include "common/text.h"

#define LISTING_COUNT_DEFAULT 100
#define SEARCH_COUNT_DEFAULT  10
#define SEARCH_RANK_MAX       9999

/* No shard's name has it. */
#define CURSOR_SEPARATOR '/'

/* The merged page, while it is written. */
struct merge {
    const struct listing *listing;
    struct buffer items;
    size_t count;
    struct buffer next; /* in RESP; empty for a null */
};

static bool skip_to_cursor(struct listing *listing, struct slice from)
{
    if (from.size == 0 || memchr(from.data, CURSOR_SEPARATOR, from.size) == NULL) {
        return false;
    }
    listing->from_shard = text_take_until(&from, CURSOR_SEPARATOR);
    listing->from_cursor = from;
    while (listing->count > 0 &&
           slice_compare(slice_of(listing->pages[0].shard.text), listing->from_shard) < 0) {
        memmove(listing->pages, listing->pages + 1, --listing->count * sizeof *listing->pages);
    }
    return true;
}

/* Reads COUNT and FROM, and drops the shards that FROM is past. */
static blockq_status read_options(struct listing *listing, struct failure *failure)
{
    listing->options = buffer_slice(&listing->request->words);
    words_take(&listing->options);
    enum order order = listing->kind->order;
    if (order == ORDER_RANK) {
        words_take(&listing->options);
    }

    /* A bad COUNT is for the brokers to refuse. */
    if (!text_to_number(words_find_option(listing->options, "COUNT"), &listing->limit)) {
        listing->limit = order == ORDER_RANK ? SEARCH_COUNT_DEFAULT : LISTING_COUNT_DEFAULT;
    }
    struct slice from = words_find_option(listing->options, "FROM");
    if (from.data != NULL &&
        ((order == ORDER_SHARD && !skip_to_cursor(listing, from)) ||
         (order == ORDER_RANK && !text_to_number(from, &listing->from_rank)))) {
        return failure_set(failure, BLOCKQ_INVALID, "'%s' is not the 'next' of an earlier page",
                           text_excerpt(from).text);
    }
    return BLOCKQ_OK;
}

/* Of n shards, the one at `index` has the merged ranks index, index + n, and so on. */
static uint64_t first_own_rank(const struct listing *listing, size_t index)
{
    return listing->from_rank / listing->count +
           (index < listing->from_rank % listing->count ? 1 : 0);
}

static void add_words(blockq_request *request, struct slice words)
{
    while (words.size > 0) {
        struct slice word = words_take(&words);
        blockq_request_add_bytes(request, word.data, word.size);
    }
}

static void add_own_start(const struct listing *listing, size_t index, blockq_request *request)
{
    if (listing->kind->order == ORDER_RANK) {
        blockq_request_add_option(request, "FROM", first_own_rank(listing, index));
    } else if (listing->from_cursor.size > 0 &&
               slice_equal(listing->from_shard, slice_of(listing->pages[index].shard.text))) {
        blockq_request_add_text(request, "FROM");
        blockq_request_add_bytes(request, listing->from_cursor.data, listing->from_cursor.size);
    }
}

static blockq_request *page_request(const struct listing *listing, size_t index)
{
    struct slice operands = buffer_slice(&listing->request->words);
    blockq_request *request = blockq_request_new(listing->request->traits.command);
    words_take(&operands);
    operands.size -= listing->options.size;
    add_words(request, operands);
    for (struct slice options = listing->options; options.size > 0;) {
        struct word_pair option = words_take_option(&options);
        if (listing->kind->order != ORDER_NAME && slice_is_word(option.keyword, "FROM") &&
            option.value.data != NULL) {
            add_own_start(listing, index, request);
        } else {
            add_words(request, option.bulks);
        }
    }
    return request;
}

static bool prepare(struct listing *listing, struct page *page, blockq_request *request)
{
    page->pending.request = request;
    if (request_finish(request, &listing->failure) != BLOCKQ_OK) {
        return false;
    }
    request->traits.route = (struct route){
        .scope = SCOPE_SHARD,
        .name = slice_of(page->shard.text),
        .is_read = listing->request->traits.route.is_read,
    };
    return true;
}

/* Fills in up to `count_max` pages, one for each shard that can hold a match. Returns how many. */
static size_t choose_shards(const struct listing *listing, const struct shard_map *shard_map,
                            struct page *pages, size_t count_max)
{
    const blockq_reply *shards = blockq_reply_find(shard_map->reply, "shards");
    size_t count = 0;
    for (size_t i = 0; i < blockq_reply_count(shards) && count < count_max; i++) {
        struct shard_name shard =
            shard_name_of(reply_slice(blockq_reply_element(shards, i), "name"));
        if (shard_map_may_hold(shard_map, shard.text, listing->request->traits.route.name)) {
            pages[count++].shard = shard;
        }
    }
    return count;
}

void listing_open(struct listing *listing, const struct shard_map *shard_map,
                  const blockq_request *request)
{
    assert(request->traits.listing != NULL);
    *listing = (struct listing){.request = request, .kind = request->traits.listing};

    /* The map comes from a shard that the listing needs anyway, so that no other can fail it. */
    choose_shards(listing, shard_map, &listing->map, 1);
    if (prepare(listing, &listing->map, blockq_request_new("CLUSTER.MAP"))) {
        listing->awaited = &listing->map;
    }
}

static int compare_shards(const void *one, const void *other)
{
    return strcmp(((const struct page *)one)->shard.text, ((const struct page *)other)->shard.text);
}

static void ask_shards(struct listing *listing, const struct shard_map *shard_map)
{
    size_t shards = blockq_reply_count(blockq_reply_find(shard_map->reply, "shards"));
    struct page *pages = calloc(shards + 1, sizeof *pages);
    if (pages == NULL) {
        failure_no_memory(&listing->failure);
        return;
    }
    listing->pages = pages;
    listing->count = choose_shards(listing, shard_map, pages, shards);
    qsort(pages, listing->count, sizeof *pages, compare_shards);
    if (read_options(listing, &listing->failure) != BLOCKQ_OK) {
        return;
    }
    for (size_t i = 0; i < listing->count; i++) {
        if (!prepare(listing, &pages[i], page_request(listing, i))) {
            return;
        }
        pages[i].pending.later = i + 1 < listing->count ? &pages[i + 1].pending : NULL;
    }
    listing->awaited = listing->count > 0 ? pages : NULL;
}

void listing_take(struct listing *listing, struct shard_map *shard_map, blockq_reply *reply,
                  const struct failure *failure)
{
    struct page *page = listing->awaited;
    listing->awaited = page->pending.later != NULL ? page + 1 : NULL;
    if (reply == NULL) {
        if (listing->failure.status == BLOCKQ_OK) {
            listing->failure = *failure;
        }
    } else if (page != &listing->map) {
        page->reply = reply;
    } else if (shard_map_adopt(shard_map, reply, &listing->failure) == BLOCKQ_OK) {
        ask_shards(listing, shard_map);
    }
}

void listing_free(struct listing *listing)
{
    for (size_t i = 0; i < listing->count; i++) {
        blockq_request_free(listing->pages[i].pending.request);
        blockq_reply_free(listing->pages[i].reply);
    }
    blockq_request_free(listing->map.pending.request);
    free(listing->pages);
    *listing = (struct listing){0};
}

static const blockq_reply *items_of(const struct merge *merge, const struct page *page)
{
    return blockq_reply_find(page->reply, merge->listing->kind->items);
}

/* NULL once all are taken. */
static const blockq_reply *head_of(const struct merge *merge, const struct page *page)
{
    return blockq_reply_element(items_of(merge, page), page->taken);
}

static void take_head(struct merge *merge, struct page *page)
{
    reply_write(&merge->items, head_of(merge, page));
    page->taken++;
    merge->count++;
}

/* A shard's position: at its first item that is not taken, or else at its next page. */
static struct slice name_at(const struct merge *merge, const struct page *page)
{
    const blockq_reply *head = head_of(merge, page);
    return head != NULL ? reply_slice(head, merge->listing->kind->name)
                        : reply_slice(page->reply, "next");
}

static uint64_t rank_at(const struct merge *merge, const struct page *page)
{
    const struct listing *listing = merge->listing;
    size_t index = (size_t)(page - listing->pages);
    uint64_t own = head_of(merge, page) != NULL ? first_own_rank(listing, index) + page->taken
                                                : reply_number(page->reply, "next");
    return own * listing->count + index;
}

static bool is_before(const struct merge *merge, const struct page *one, const struct page *other)
{
    return merge->listing->kind->order == ORDER_RANK
               ? rank_at(merge, one) < rank_at(merge, other)
               : slice_compare(name_at(merge, one), name_at(merge, other)) < 0;
}

/* NULL if every shard is at its end. */
static struct page *find_next(const struct merge *merge)
{
    struct page *foremost = NULL;
    for (size_t i = 0; i < merge->listing->count; i++) {
        struct page *page = &merge->listing->pages[i];
        if ((head_of(merge, page) != NULL || reply_has_next(page->reply)) &&
            (foremost == NULL || is_before(merge, page, foremost))) {
            foremost = page;
        }
    }
    return foremost;
}

/* It stops where one shard's page does, since what follows there is unknown. */
static void interleave(struct merge *merge)
{
    const struct listing *listing = merge->listing;
    struct page *page = find_next(merge);
    while (page != NULL && head_of(merge, page) != NULL && merge->count < listing->limit) {
        take_head(merge, page);
        page = find_next(merge);
    }
    if (page == NULL) {
        return;
    }
    if (listing->kind->order == ORDER_NAME) {
        resp_write_bulk(&merge->next, name_at(merge, page));
    } else if (rank_at(merge, page) <= SEARCH_RANK_MAX * listing->count) {
        resp_write_integer(&merge->next, rank_at(merge, page));
    }
}

static void write_cursor(struct merge *merge, const struct page *page, struct slice own)
{
    struct buffer cursor = {0};
    buffer_format(&cursor, "%s%c", page->shard.text, CURSOR_SEPARATOR);
    buffer_append(&cursor, own.data, own.size);
    resp_write_bulk(&merge->next, buffer_slice(&cursor));
    merge->next.failed |= cursor.failed;
    buffer_free(&cursor);
}

/* A page is taken whole or not at all, since only its end has a cursor. */
static void concatenate(struct merge *merge)
{
    for (size_t i = 0; i < merge->listing->count; i++) {
        struct page *page = &merge->listing->pages[i];
        if (i > 0 &&
            merge->count + blockq_reply_count(items_of(merge, page)) > merge->listing->limit) {
            write_cursor(merge, page, slice_of(""));
            return;
        }
        while (head_of(merge, page) != NULL) {
            take_head(merge, page);
        }
        if (reply_has_next(page->reply)) {
            write_cursor(merge, page, reply_slice(page->reply, "next"));
            return;
        }
    }
}

static bool are_all_complete(const struct listing *listing)
{
    bool are_complete = true;
    for (size_t i = 0; i < listing->count; i++) {
        are_complete = are_complete && reply_number(listing->pages[i].reply, "complete") == 1;
    }
    return are_complete;
}

static void write_page(const struct merge *merge, struct buffer *out)
{
    bool is_search = merge->listing->kind->order == ORDER_RANK;
    resp_write_map(out, RESP_3, is_search ? 3 : 2);
    resp_write_text(out, merge->listing->kind->items);
    resp_write_array(out, merge->count);
    buffer_append(out, merge->items.data, merge->items.size);

    resp_write_text(out, "next");
    buffer_append(out, merge->next.data, merge->next.size);
    if (merge->next.size == 0) {
        resp_write_null(out, RESP_3);
    }
    if (is_search) {
        resp_write_text(out, "complete");
        resp_write_integer(out, are_all_complete(merge->listing) ? 1 : 0);
    }
}

blockq_status listing_merge(const struct listing *listing, blockq_reply **reply,
                            struct failure *failure)
{
    assert(listing->awaited == NULL);
    if (listing->failure.status != BLOCKQ_OK) {
        *failure = listing->failure;
        return failure->status;
    }
    struct merge merge = {.listing = listing};
    if (listing->kind->order == ORDER_SHARD) {
        concatenate(&merge);
    } else {
        interleave(&merge);
    }

    struct scanner scanner = {0};
    write_page(&merge, &scanner.input);
    blockq_status status = merge.items.failed || merge.next.failed || scanner.input.failed
                               ? failure_no_memory(failure)
                               : scanner_take(&scanner, reply, failure);
    scanner_free(&scanner);
    buffer_free(&merge.items);
    buffer_free(&merge.next);
    return status;
}
