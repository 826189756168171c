/* Taking and finishing jobs, for run.c. Both need the worker's lock. */
#ifndef CLIENT_WORKER_WORKER_H
#define CLIENT_WORKER_WORKER_H

#include "client/worker/state.h"

/* Where jobs are taken to. */
struct batch {
    blockq_job **jobs;
    size_t capacity;
    size_t count;
};

/*
 * Fills an empty batch with the jobs that may start, waiting for the first until the deadline. It
 * is OK with none if the worker is stopped or idle, and leaves it idle. `now_us` is the time.
 */
blockq_status worker_take(blockq_worker *worker, struct batch *batch, uint64_t now_us,
                          uint64_t deadline_ms);

/* Does nothing if the job is finished. */
void worker_finish(blockq_job *job, blockq_outcome outcome, uint64_t now_us);

#endif
