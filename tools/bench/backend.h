/* What the load driver needs from a queue server. A connection serves one thread at a time. */
#ifndef TOOLS_BENCH_BACKEND_H
#define TOOLS_BENCH_BACKEND_H

#include "tools/bench/checker.h"

/* How long a worker waits for records, before it checks whether the run is over. */
#define BACKEND_WAIT_MS 200

/* How long a server may stay silent before the run fails. */
#define BACKEND_TIMEOUT_SECONDS 30

/* What the clients do, and for how long. */
struct load {
    size_t producers;
    size_t workers; /* with 0, the records are taken and checked after the timed window */
    size_t records; /* in one push */
    size_t take;    /* the most records that a worker asks for at a time */
    size_t record_bytes;
    uint64_t warm_up_ms;
    uint64_t window_ms;
};

/* Then a blockq worker leases a block, and otherwise by the record, with MAX. */
static inline bool takes_whole_pushes(const struct load *load)
{
    return load->take == load->records;
}

/* For blockq's reply to an ack, which is how many records the lease has left. */
static inline enum status check_all_acked(int64_t left, struct error *error)
{
    return left == 0 ? STATUS_OK : error_set(error, STATUS_ERR, "an ack left records in its lease");
}

/* It outlives the connections. */
struct target {
    const struct backend *backend;
    void *server; /* how to reach it, in the backend's own terms */
    const char *queue;
    struct load load;
};

struct backend {
    size_t connection_size; /* the driver allocates it, zeroed */
    bool needs_text;        /* its records must be printable ASCII */

    /* Creates the queue if need be. Even after a failure, the connection gets closed. */
    enum status (*open)(const struct target *target, void *connection, struct error *error);

    /* Sends one push of the load's records, which lie end to end, and waits until it is durable. */
    enum status (*push)(void *connection, const char *records, struct error *error);

    /*
     * Acks each record that the last call took and asks for up to the load's `take` more, in one
     * write if the protocol's clients can. It waits a while for the first record, hands each to the
     * checker, and adds their number to `taken`.
     */
    enum status (*take)(void *connection, struct checker *checker, size_t *taken,
                        struct error *error);

    /*
     * Only for a backend that acks in the background, so that `take` has no latency to measure: how
     * many records' acks the server has confirmed so far.
     */
    uint64_t (*count_acked)(void *connection);

    void (*close)(void *connection);
};

/* Through libblockq's calls. The target's `server` is a blockq_client to copy. */
extern const struct backend BLOCKQ_BACKEND;

#endif
