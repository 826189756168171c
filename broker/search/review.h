/*
 * The names that the index may be wrong about. The store keeps no such list, which would burden
 * the commit path. So after a start, or when names were dropped, a sweep goes over all of them.
 */
#ifndef BROKER_SEARCH_REVIEW_H
#define BROKER_SEARCH_REVIEW_H

#include "broker/search/index.h"
#include "store/store.h"

enum sweep {
    SWEEP_STORE, /* for the names that are to be indexed */
    SWEEP_INDEX, /* for those that are */
    SWEEP_DONE,
};

/* A zeroed one is at the start of a sweep. */
struct review {
    void *names; /* a search tree */
    size_t count;

    enum sweep sweep;
    struct name swept; /* the last one so far */
    bool needs_sweep;  /* another, once this one is done */
};

void review_add(struct review *review, struct slice name);

/* Fills the batch with some of the names, and with what the store now says of them. */
void review_take(struct review *review, struct store *store, struct batch *batch);

/* One bounded step of each part of a sweep. The second takes what search_index_list gave. */
void review_sweep_store(struct review *review, struct store *store);
void review_sweep_index(struct review *review, const struct batch *listed);

/* Drops all names, and begins a new sweep. */
void review_start_over(struct review *review);

static inline bool review_is_done(const struct review *review)
{
    return review->count == 0 && review->sweep == SWEEP_DONE && !review->needs_sweep;
}

#endif
