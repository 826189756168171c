/*
 * Asks for as much as the schedule wants, one request at a time, and never blocks. If the broker
 * refuses MAX, it leases whole blocks for a while.
 *
 * For the background thread, which holds the worker's lock. They let go of it meanwhile.
 */
#ifndef CLIENT_WORKER_LEASER_H
#define CLIENT_WORKER_LEASER_H

#include "client/worker/state.h"

/* Sends a request, if one is wanted. Returns when one may be. */
uint64_t leaser_send(blockq_worker *worker, uint64_t now_ms);

void leaser_receive(blockq_worker *worker);

/* Drops the request. Whatever it was granted runs out. */
void leaser_cancel(blockq_worker *worker);

#endif
