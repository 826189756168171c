/* What the load driver needs from a queue server. A connection serves one thread at a time. */
#ifndef TOOLS_BENCH_BACKEND_H
#define TOOLS_BENCH_BACKEND_H

#include "common/status.h"
#include "tools/bench/ledger.h"
#include "tools/bench/load.h"

/* How long a worker waits for records, before it looks whether the run is over. */
#define BACKEND_WAIT_MS 200

/* How long a server may stay silent before the run fails. */
#define BACKEND_TIMEOUT_SECONDS 30

/* It outlives the connections. */
struct target {
    const struct backend *backend;
    void *server; /* how to reach it, in the backend's own terms */
    const char *queue;
    struct load load;
};

struct backend {
    /* Creates the queue if need be. Even after a failure, a connection that is set gets closed. */
    enum status (*open)(const struct target *target, void **connection, struct error *error);

    /* Sends one push of the load's records, which lie end to end, and waits until it is durable. */
    enum status (*push)(void *connection, const char *records, struct error *error);

    /*
     * In one write, acks what the last call took and asks for up to a push's worth more. It waits a
     * while for the first record, hands each to the ledger, and adds their number to `taken`.
     */
    enum status (*take)(void *connection, struct ledger *ledger, size_t *taken,
                        struct error *error);

    void (*close)(void *connection);
};

#endif
