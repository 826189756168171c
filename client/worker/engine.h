/* A worker's background thread. It waits only in its one poll. */
#ifndef CLIENT_WORKER_ENGINE_H
#define CLIENT_WORKER_ENGINE_H

#include "client/worker/state.h"

/* Under the lock: starts the thread if need be, and has it take a turn. The worker may fail. */
void engine_wake(blockq_worker *worker);

/* Under the lock: wakes those who wait for a job or a flush. */
void engine_announce(blockq_worker *worker);

/* Without the lock: ends the thread, and forgets the leases that are left. */
void engine_close(blockq_worker *worker);

#endif
