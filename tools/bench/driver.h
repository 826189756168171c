/* Runs a load against a server: a warm-up, a timed window, a drain, and a check of every record. */
#ifndef TOOLS_BENCH_DRIVER_H
#define TOOLS_BENCH_DRIVER_H

#include <sys/types.h>

#include "tools/bench/backend.h"

struct driver_config {
    struct target target;
    pid_t server_pid;           /* whose CPU time to measure, or 0 */
    bool (*is_cancelled)(void); /* asked now and then on the caller's thread, or NULL */
};

/* One kind of operation, within the timed window. */
struct operations {
    uint64_t records;
    bool has_latency;
    uint64_t p50_us;
    uint64_t p99_us;
    uint64_t p999_us;
};

struct cpu_times {
    uint64_t driver_us;
    uint64_t server_us;
    uint64_t server_loop_us; /* of its main thread alone; 0 if the kernel does not tell */
};

struct measurement {
    uint64_t window_us;
    struct cpu_times cpu;
    struct operations pushes;
    struct operations acks; /* each is timed together with the lease that follows it */
    uint64_t checked_records;
};

/* A failed check is CORRUPT. The queue must start empty, and the caller removes it afterwards. */
enum status driver_run(const struct driver_config *config, struct measurement *measurement,
                       struct error *error);

#endif
