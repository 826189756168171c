/*
 * A listing or a search across shards. It first reads the map again, since no broker would say that
 * a shard was left out. Then it asks each shard for a page, and merges them into one.
 */
#ifndef CLIENT_DISPATCH_LISTING_H
#define CLIENT_DISPATCH_LISTING_H

#include "client/dispatch/pipeline.h"

/* A zeroed struct is closed. An open one must stay where it is. */
struct listing {
    const blockq_request *request;
    struct slice options; /* among its words */
    struct merge merge;

    struct pending map; /* the CLUSTER.MAP that goes first */
    struct shard_name map_shard;
    struct pending *asked;   /* for each of the merge's pages */
    struct pending *awaited; /* NULL once all are in; its `later` leads to the others */
    struct failure failure;  /* the first */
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
blockq_status listing_merge(struct listing *listing, blockq_reply **reply, struct failure *failure);

void listing_free(struct listing *listing);

#endif
