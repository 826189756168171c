#include "store/engine/latencies.h"

#include <stddef.h>

const uint64_t LATENCY_BOUNDS_US[LATENCY_BOUND_COUNT] = {
    100, 250, 500, 1000, 2500, 5000, 10000, 25000, 50000, 100000, 250000, 500000, 1000000, 5000000,
};

void latencies_add(struct latencies *latencies, uint64_t duration_us)
{
    size_t bucket = 0;
    while (bucket < LATENCY_BOUND_COUNT && duration_us > LATENCY_BOUNDS_US[bucket]) {
        bucket++;
    }
    latencies->counts[bucket]++;
    latencies->sum_us += duration_us;
}
