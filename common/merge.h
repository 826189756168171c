/*
 * A listing or a search across shards: where each shard's page begins, and how those pages become
 * one. The library does this for itself, and a broker for all other clients.
 */
#ifndef COMMON_MERGE_H
#define COMMON_MERGE_H

#include "common/bounds.h"
#include "common/buffer.h"
#include "common/status.h"
#include "common/text.h"

enum merge_order {
    MERGE_BY_NAME,  /* FROM is a name, and means the same to every shard */
    MERGE_BY_SHARD, /* shard after shard; FROM is a shard's name and its own cursor */
    MERGE_BY_RANK,  /* a search: the shards take turns, since their scores cannot be compared */
};

struct listing_kind {
    enum merge_order order;
    const char *items; /* the reply's key for them */
    const char *name;  /* an item's key for it */
};

extern const struct listing_kind FILE_LISTING;
extern const struct listing_kind QUEUE_LISTING;
extern const struct listing_kind ZONE_LISTING;
extern const struct listing_kind LEASE_LISTING;
extern const struct listing_kind HIT_LISTING;

/* One shard's share. */
struct merge_page {
    char shard[SHARD_NAME_BYTES_MAX + 1];
    struct buffer reply; /* in RESP3 */

    struct slice rest; /* the items that the merge has not taken */
    size_t taken;
};

/* Set the first three fields, with a zeroed page for each shard that can hold a match. */
struct merge {
    const struct listing_kind *kind;
    struct merge_page *pages; /* from malloc */
    size_t count;

    uint64_t limit;                              /* of the merged page's items */
    uint64_t from_rank;                          /* of a search */
    char from_cursor[LEASE_TOKEN_BYTES_MAX + 1]; /* in the first shard */
};

/*
 * Takes the request's COUNT and FROM, which have no `data` if they are missing. It sorts the
 * pages, and drops those that FROM is past.
 */
enum status merge_begin(struct merge *merge, struct slice count, struct slice from,
                        struct error *error);

/* What stands for the request's FROM in that of one page. Without `data` if it is left out. */
struct slice merge_own_from(const struct merge *merge, size_t index, struct slice from,
                            char digits[NUMBER_DIGITS_MAX]);

/* Once all replies are in, appends the merged page in RESP3. A search ends after `rank_max`. */
void merge_write(struct merge *merge, uint64_t rank_max, struct buffer *out);

void merge_free(struct merge *merge);

#endif
