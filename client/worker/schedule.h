/* Which leases a worker keeps, which job starts next, and what it gives back. All under its lock.
 */
#ifndef CLIENT_WORKER_SCHEDULE_H
#define CLIENT_WORKER_SCHEDULE_H

#include "client/worker/state.h"

/* Halts the leases that should be given back. Returns when there may be more. */
uint64_t schedule_review(blockq_worker *worker, uint64_t now_ms);

/*
 * Takes the leases of one reply, which are linked by `next`. There may be none. `is_first` is false
 * for the later replies to requests that were sent together.
 */
void schedule_admit(blockq_worker *worker, struct held_lease *first, bool is_first,
                    uint64_t now_ms);

/*
 * The lease whose next job may start now, or NULL. `previous` is the job before it in a batch, or
 * NULL.
 */
struct held_lease *schedule_next(blockq_worker *worker, const blockq_job *previous,
                                 uint64_t now_ms);

void schedule_measure(struct schedule *schedule, uint64_t run_us);

/* Whether the lease's jobs run one after another, so that it fills only one handler. */
bool schedule_is_sequence(const blockq_worker *worker, const struct held_lease *held);

/* See demand.c. */
static inline bool schedule_is_by_slot(const struct schedule *schedule)
{
    return schedule->has_sequences || schedule->has_limit;
}

#endif
