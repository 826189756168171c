/* How much a worker leases. Under its lock. */
#ifndef CLIENT_WORKER_DEMAND_H
#define CLIENT_WORKER_DEMAND_H

#include "client/worker/state.h"

/* What to ask for. */
struct demand {
    size_t requests;   /* to send together; 0 for none */
    size_t jobs;       /* in each */
    size_t leases_max; /* in each */
    bool is_ahead;     /* every slot has a job */
};

/* Lowers `*due_ms` to when the answer may change by itself. */
struct demand demand_find(const blockq_worker *worker, uint64_t now_ms, uint64_t *due_ms);

#endif
