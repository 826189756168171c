/* How much a worker leases, which job starts next, and what it gives back. All under its lock. */
#ifndef CLIENT_WORKER_SCHEDULE_H
#define CLIENT_WORKER_SCHEDULE_H

#include "client/worker/state.h"

/* What to ask for. */
struct demand {
    bool is_ahead;     /* every slot has a job, and more are waiting */
    size_t jobs;       /* 0 for no request */
    size_t leases_max; /* that there is room for */
};

/* Halts the leases that should be given back. Returns when there may be more. */
uint64_t schedule_review(blockq_worker *worker, uint64_t now_ms);

/* Lowers `*due_ms` to when the answer may change by itself. */
struct demand schedule_demand(const blockq_worker *worker, uint64_t now_ms, uint64_t *due_ms);

/* Takes the leases of one reply, which are linked by `next`. There may be none. */
void schedule_admit(blockq_worker *worker, struct held_lease *first, uint64_t now_ms);

/*
 * The lease whose next job may start now, or NULL. `previous` is the job before it in a batch, or
 * NULL.
 */
struct held_lease *schedule_next(blockq_worker *worker, const blockq_job *previous,
                                 uint64_t now_ms);

void schedule_measure(struct schedule *schedule, uint64_t run_us);

#endif
