/*
 * Leases a backlog with DRAIN, in push order, for a drain or a cross-shard move.
 *
 * A lease without MAX has all of a block's unfinished records. It is the quicker kind, and the only
 * one that a 1.0 broker knows. But it passes over a block that has a priority, a group or
 * attributes, and over one with a record that it cannot take. So where the ids of a reply have a
 * gap, the leaser looks at what was passed over, and if it wants that, goes on with MAX.
 */
#ifndef TOOLS_CLI_QUEUE_LEASER_H
#define TOOLS_CLI_QUEUE_LEASER_H

#include "common/records/id.h"
#include "tools/cli/queue/filter.h"

enum leaser_mode {
    LEASER_WHOLE_ONLY,
    LEASER_WHOLE_WHILE_PLAIN, /* with MAX once a block has a priority, a group or attributes */
    LEASER_WHOLE_WHILE_ALL,   /* with MAX once any ready record is passed over */
    LEASER_BY_RECORD,
};

#define LEASER_ANY_TIME UINT64_MAX

/* The caller may change any field between two calls. */
struct leaser {
    blockq_client *client;
    const char *queue;
    struct option_value version;
    struct filter filter;
    enum leaser_mode mode; /* with a filter, it always leases by record */
    bool takes_delayed;
    uint64_t ttl_ms;   /* 0 for the queue's */
    uint64_t until_us; /* later blocks stay */
    uint64_t leases_max;
    uint64_t records_max;

    /* With `keeps_place`, no lease with MAX has a record before `next`, even one that came back. */
    bool keeps_place;
    struct record_id next;
};

/* Leases as much as one reply holds, which may be nothing. It waits only without `keeps_place`. */
blockq_status leaser_next(struct leaser *leaser, uint64_t wait_ms, blockq_reply **leases);

#endif
