/* Gathering what the metrics show of the queues, in steps of bounded work. */
#ifndef BROKER_HTTP_ROUTES_SCRAPE_H
#define BROKER_HTTP_ROUTES_SCRAPE_H

#include "broker/http/exchange/exchange.h"

struct scraped_queue {
    struct slice name;
    struct slice item; /* of QUEUE.LIST */
    uint64_t oldest_lease_age_s;
};

struct scraped {
    struct scraped_queue *queues; /* by name */
    size_t queue_count;
    struct slice drops; /* for each subscription its topic and its item, as values */
    bool are_queues_truncated;
    bool are_leases_truncated;
};

/* Does one step. NULL until the last, or on a failure. The result lasts as long as the exchange. */
const struct scraped *scrape_step(struct exchange *exchange);

#endif
