/* What a worker is told of a lease. */
#ifndef STORE_MODEL_QUEUES_DELIVERY_H
#define STORE_MODEL_QUEUES_DELIVERY_H

#include "store/model/blocks/note.h"
#include "store/model/blocks/origin_id.h"
#include "store/model/queues/token.h"

struct leasing;

/* Of one record, in all the queues that it has been in. */
struct record_history {
    struct fingerprint lasting_id;
    uint64_t push_time;
    uint64_t first_lease_time; /* of the leases that asked for this, since it was last moved */
    bool is_dead_letter;       /* then the delivery's note has its origin */
};

/* Its lists last until the next lease or the change's end. */
struct delivery {
    struct token_text token;
    uint64_t version;
    uint64_t block;
    uint64_t time;
    uint64_t length; /* of the block, in records */
    uint64_t deliveries;
    uint64_t ttl_ms;
    struct scheduling scheduling;
    bool is_last;     /* a failure now makes its records dead letters */
    bool is_ordered;  /* they must run one after another */
    bool has_expired; /* their latest counted delivery ran out */

    /* With `max` only the leased records. Without, all the block's, and the others are left out. */
    struct records records;
    struct indexes indexes;    /* with `max` */
    struct record_ids origins; /* with `max`; it has no indexes if they are not known */
    struct note note;          /* for a drain */
    struct record_history history;

    /* The leases that were given with this one, and what delivery_next needs for them. */
    size_t following;
    struct token following_token;
    bool ends_with_rest;
    struct first_places first;

    bool oversized; /* there is no delivery, because the next is past `bytes_max` */
};

/* Fills in all but the records, which it must have. With EACH, the part is any of these records'.
 */
void delivery_describe(const struct leasing *leasing, const struct part *part,
                       struct indexes indexes, struct delivery *delivery);

/* Makes it the next of the leases that were given together. False after the last. */
bool delivery_next(struct delivery *delivery);

#endif
