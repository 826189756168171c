/*
 * Asks for the leases that are in demand, and now and then for the queues' settings. It has one
 * pipelined set of requests under way at a time, and never blocks. If the broker refuses MAX, it
 * leases whole blocks for a while.
 *
 * For the background thread, which holds the worker's lock. They let go of it meanwhile.
 */
#ifndef CLIENT_WORKER_LEASER_H
#define CLIENT_WORKER_LEASER_H

#include "client/worker/state.h"

/* Sends requests, if any are wanted. Returns when some may be. */
uint64_t leaser_send(blockq_worker *worker, uint64_t now_ms);

/* Cancels a request that is outdated. It reads answers only if its client `is_ready`. */
void leaser_receive(blockq_worker *worker, bool is_ready);

/* Drops the requests. Whatever they were granted runs out. */
void leaser_cancel(blockq_worker *worker);

#endif
