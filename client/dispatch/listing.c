#include "client/dispatch/listing.h"

#include <assert.h>
#include <stdlib.h>

/* In each shard. */
#define SEARCH_RANK_MAX 9999

static void add_words(blockq_request *request, struct slice words)
{
    while (words.size > 0) {
        struct slice word = words_take(&words);
        blockq_request_add_bytes(request, word.data, word.size);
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
        char digits[NUMBER_DIGITS_MAX];
        struct slice from = merge_own_from(&listing->merge, index, option.value, digits);
        if (!slice_is_word(option.keyword, "FROM") || option.value.data == NULL) {
            add_words(request, option.bulks);
        } else if (from.data != NULL) {
            blockq_request_add_text(request, "FROM");
            blockq_request_add_bytes(request, from.data, from.size);
        }
    }
    return request;
}

static bool prepare(struct listing *listing, struct pending *pending, const char *shard,
                    blockq_request *request)
{
    pending->request = request;
    if (request_finish(request, &listing->failure) != BLOCKQ_OK) {
        return false;
    }
    request->traits.route = (struct route){
        .scope = SCOPE_SHARD,
        .name = slice_of(shard),
        .is_read = listing->request->traits.route.is_read,
    };
    return true;
}

/* The next shard, from `*position` on, that can hold a match. False if there is none. */
static bool next_shard(const struct listing *listing, const struct shard_map *shard_map,
                       size_t *position, struct shard_name *shard)
{
    const blockq_reply *shards = blockq_reply_find(shard_map->reply, "shards");
    while (*position < blockq_reply_count(shards)) {
        *shard = shard_name_of(reply_slice(blockq_reply_element(shards, (*position)++), "name"));
        if (shard_map_may_hold(shard_map, shard->text, listing->request->traits.route.name)) {
            return true;
        }
    }
    *shard = (struct shard_name){""};
    return false;
}

void listing_open(struct listing *listing, const struct shard_map *shard_map,
                  const blockq_request *request)
{
    assert(request->traits.listing != NULL);
    *listing = (struct listing){
        .request = request,
        .options = buffer_slice(&request->words),
        .merge.kind = request->traits.listing,
    };
    words_take(&listing->options);
    if (listing->merge.kind->order == MERGE_BY_RANK) {
        words_take(&listing->options);
    }

    /* The map comes from a shard that the listing needs anyway, so that no other can fail it. */
    next_shard(listing, shard_map, &(size_t){0}, &listing->map_shard);
    if (prepare(listing, &listing->map, listing->map_shard.text,
                blockq_request_new("CLUSTER.MAP"))) {
        listing->awaited = &listing->map;
    }
}

static void ask_shards(struct listing *listing, const struct shard_map *shard_map)
{
    struct merge *merge = &listing->merge;
    size_t shards = blockq_reply_count(blockq_reply_find(shard_map->reply, "shards"));
    merge->pages = calloc(shards + 1, sizeof *merge->pages);
    listing->asked = calloc(shards + 1, sizeof *listing->asked);
    if (merge->pages == NULL || listing->asked == NULL) {
        failure_no_memory(&listing->failure);
        return;
    }

    struct shard_name shard;
    for (size_t position = 0; next_shard(listing, shard_map, &position, &shard);) {
        memcpy(merge->pages[merge->count++].shard, shard.text, sizeof shard.text);
    }
    struct error error;
    if (merge_begin(merge, words_find_option(listing->options, "COUNT"),
                    words_find_option(listing->options, "FROM"), &error) != STATUS_OK) {
        failure_set(&listing->failure, BLOCKQ_INVALID, "%s", error.message);
        return;
    }
    for (size_t i = 0; i < merge->count; i++) {
        if (!prepare(listing, &listing->asked[i], merge->pages[i].shard,
                     page_request(listing, i))) {
            return;
        }
        listing->asked[i].later = i + 1 < merge->count ? &listing->asked[i + 1] : NULL;
    }
    listing->awaited = merge->count > 0 ? listing->asked : NULL;
}

void listing_take(struct listing *listing, struct shard_map *shard_map, blockq_reply *reply,
                  const struct failure *failure)
{
    struct pending *pending = listing->awaited;
    listing->awaited = pending->later != NULL ? pending + 1 : NULL;
    if (reply == NULL) {
        if (listing->failure.status == BLOCKQ_OK) {
            listing->failure = *failure;
        }
    } else if (pending != &listing->map) {
        reply_write(&listing->merge.pages[pending - listing->asked].reply, reply);
        blockq_reply_free(reply);
    } else if (shard_map_adopt(shard_map, reply, &listing->failure) == BLOCKQ_OK) {
        ask_shards(listing, shard_map);
    }
}

blockq_status listing_merge(struct listing *listing, blockq_reply **reply, struct failure *failure)
{
    assert(listing->awaited == NULL);
    if (listing->failure.status != BLOCKQ_OK) {
        *failure = listing->failure;
        return failure->status;
    }

    struct scanner scanner = {0};
    merge_write(&listing->merge, SEARCH_RANK_MAX * listing->merge.count, &scanner.input);
    blockq_status status =
        scanner.input.failed ? failure_no_memory(failure) : scanner_take(&scanner, reply, failure);
    scanner_free(&scanner);
    return status;
}

void listing_free(struct listing *listing)
{
    for (size_t i = 0; i < listing->merge.count; i++) {
        blockq_request_free(listing->asked[i].request);
    }
    blockq_request_free(listing->map.request);
    free(listing->asked);
    merge_free(&listing->merge);
    *listing = (struct listing){0};
}
