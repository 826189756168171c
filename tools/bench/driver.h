/* Runs a load against a server: a warm-up, a timed window, a drain, and a check of every record. */
#ifndef TOOLS_BENCH_DRIVER_H
#define TOOLS_BENCH_DRIVER_H

#include <time.h>

#include "tools/bench/backend.h"

struct driver_config {
    struct target target;
    const clockid_t *server_clock; /* the server's CPU time, or NULL */
    bool (*is_cancelled)(void);    /* asked now and then on the caller's thread, or NULL */
};

/* One kind of operation, within the timed window. */
struct operations {
    uint64_t records;
    uint64_t p50_us;
    uint64_t p99_us;
};

struct measurement {
    uint64_t window_us;
    uint64_t driver_cpu_us;
    uint64_t server_cpu_us;
    struct operations pushes;
    struct operations acks; /* each is timed together with the lease that follows it */
    uint64_t checked_records;
};

/* A failed check is CORRUPT. The queue must start empty, and the caller removes it afterwards. */
enum status driver_run(const struct driver_config *config, struct measurement *measurement,
                       struct error *error);

#endif
