/*
 * Who goes next: the choice of the block for a lease. The oldest version with work goes first.
 * Within it, strict order takes the head, and a drain the first in push order that its filter
 * selects and its group's order allows. Any other lease goes by priority, and then by the groups'
 * turns.
 */
#ifndef STORE_MODEL_QUEUES_NEXT_H
#define STORE_MODEL_QUEUES_NEXT_H

#include "store/model/queues/lease.h"

/* The search for one lease. */
struct leasing {
    struct change *change;
    struct lease_request *request;
    struct queue queue;
    struct block block;
    struct block_ref ref;
    struct part part;
    struct indexes selected; /* by a filter, which finds their part too */
    uint64_t selected_end;   /* the index at which its scan goes on */
    bool is_strict;
    unsigned states; /* of the records that it may take */
};

/* Released drains take a lease for the whole block, so without MAX a drain gets all or nothing. */
static inline bool request_takes_all(const struct lease_request *request)
{
    return request->drain && request->max == 0;
}

/* Whether this is a drain that may go past only the leased records of the block's group. */
bool drain_keeps_order(const struct leasing *leasing);

/* After a pause, takes up the search where it stopped. */
void next_resume(const struct change *change, struct lease_request *request);

/* Loads the version and the block. A long search may pause the change. */
bool next_choose(struct leasing *leasing);

/* For the block that was chosen and is about to be leased. The caller saves it and the version. */
void next_advance(struct leasing *leasing);

#endif
