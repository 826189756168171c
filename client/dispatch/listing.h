/*
 * A listing or a search across shards. It first reads the map again, since no broker would say that
 * a shard was left out. Then it asks each shard for a page, and merges them into one.
 */
#ifndef CLIENT_DISPATCH_LISTING_H
#define CLIENT_DISPATCH_LISTING_H

#include "client/dispatch/pipeline.h"

/* One shard's share. */
struct page {
    struct pending pending;
    struct shard_name shard;
    blockq_reply *reply;
    size_t taken; /* of its items, by the merge */
};

/* A zeroed struct is closed. An open one must stay where it is. */
struct listing {
    const blockq_request *request;
    const struct listing_kind *kind;
    struct page map;    /* the CLUSTER.MAP that goes first */
    struct page *pages; /* sorted by shard */
    size_t count;
    struct page *awaited;   /* NULL once all are in; its pending's `later` leads to the others */
    struct failure failure; /* the first */

    /* From the request. */
    struct slice options;
    uint64_t limit;     /* of the merged page's items */
    uint64_t from_rank; /* of a search */
    struct slice from_shard;
    struct slice from_cursor; /* in that shard */
};

static inline bool listing_is_open(const struct listing *listing)
{
    return listing->request != NULL;
}

/* The request must outlive it. */
void listing_open(struct listing *listing, const struct shard_map *shard_map,
                  const blockq_request *request);

/* Takes the outcome of the awaited page: a reply, or else a failure. */
void listing_take(struct listing *listing, struct shard_map *shard_map, blockq_reply *reply,
                  const struct failure *failure);

/* The outcome of the whole, once no page is awaited. */
blockq_status listing_merge(const struct listing *listing, blockq_reply **reply,
                            struct failure *failure);

void listing_free(struct listing *listing);

#endif
