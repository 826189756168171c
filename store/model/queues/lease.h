/* Handing out the next records of a queue. */
#ifndef STORE_MODEL_QUEUES_LEASE_H
#define STORE_MODEL_QUEUES_LEASE_H

#include "store/model/blocks/group.h"
#include "store/model/queues/delivery.h"
#include "store/model/queues/queue.h"
#include "store/model/queues/scan.h"

/* Where the search for the next lease begins. */
struct lease_search {
    size_t queue; /* its position among those that the command names */
    uint64_t version;
    uint64_t block;
    uint64_t index;   /* with a filter */
    bool has_skipped; /* ready records, as only a drain does */
    bool has_turn;    /* it paused among the groups */
    struct turn turn;
};

/* One request, which may get several leases. */
struct lease_request {
    struct slice name;
    uint64_t version;    /* or ANY_VERSION */
    uint64_t ttl_ms;     /* 0 for the queue's */
    uint64_t until;      /* a commit time, or NEVER */
    uint64_t bytes_max;  /* no larger lease is given; see `oversized` */
    uint64_t max;        /* records in all; 0 takes a whole part in each lease */
    bool each;           /* a lease for each record */
    uint64_t leases_max; /* with `each`: no more are given together */
    bool pooled;         /* the worker runs other leases beside these */
    bool drain;
    bool delayed;     /* a drain takes delayed records too */
    bool has_history; /* with `each`: its deliveries get their `history` */

    /* A drain with `max` may go through the records from where its search begins, with a filter. */
    bool scans;
    struct record_filter filter;

    /* Who asks. The lease keeps the start of each; see struct holder. */
    struct slice login;
    struct slice client;
    struct slice peer;

    /* How far it has got. Zero these at first; a drain may set where its search begins. */
    uint64_t given_records;
    uint64_t allowed_records; /* by `max` and the queue's limits */
    bool is_served;
    struct lease_search search;
    struct group_name group; /* in which its EACH goes on, */
    uint64_t group_block;    /* from this block */
    uint64_t each_id;
    bool is_rated;     /* its queue has a rate limit */
    bool has_given_up; /* it has set enough records aside for one step, and more may be ready */

    /* If a limit let it have nothing: when that may change, or NEVER if only by a command. */
    bool is_limited;
    uint64_t room_at_us;
};

/*
 * Gives the request its next lease, and with EACH those that delivery_next then shows. False if
 * there is none. It sets aside the records on the way that are damaged, or due to die.
 */
bool queue_lease(struct change *change, struct lease_request *request, struct delivery *delivery);

/* Describes a current lease on one record again. False if it is none, or on damage. */
bool queue_repeat_lease(struct change *change, struct lease_request *request, struct slice token,
                        struct delivery *delivery);

/* After its last lease: counts its records against the rate limit. */
void queue_end_leasing(struct change *change, const struct lease_request *request);

/* Of a lease. */
bool lease_is_last(const struct queue *queue, const struct block *block,
                   const struct progress *progress);
bool lease_is_ordered(const struct queue *queue, const struct block *block, bool is_drain);

/* How long records in this state have been held. It has none unless a worker's lease is running. */
struct timing lease_hold_timing(const struct change *change, const struct progress *progress,
                                uint64_t records);

#endif
