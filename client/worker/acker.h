/*
 * Reports outcomes and extends leases, one pipelined batch at a time: what finishes during one
 * joins the next. It never blocks. The client reconnects, and resends what was lost.
 *
 * For the background thread, which holds the worker's lock. They let go of it meanwhile.
 */
#ifndef CLIENT_WORKER_ACKER_H
#define CLIENT_WORKER_ACKER_H

#include "client/worker/state.h"

/* Sends a batch, if there is one to send. Returns when the next may be due. */
uint64_t acker_send(blockq_worker *worker, uint64_t now_ms);

void acker_receive(blockq_worker *worker);

/* Fails the worker, and ends every lease here, to run out in the broker. */
void acker_abandon(blockq_worker *worker, const struct failure *failure);

/* Whether a request that the client refused with this should be sent again after a pause. */
bool refusal_is_retried(const blockq_client *client, blockq_status status, uint64_t *since_ms);

/* Tells the program's event callback of such a refusal, unless it only repeats the last. */
void worker_report_retry(blockq_worker *worker, const blockq_client *client,
                         const struct failure *refusal);

#endif
