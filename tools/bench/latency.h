/* A histogram of durations, exact to 1 part in 128. A zeroed struct is an empty one. */
#ifndef TOOLS_BENCH_LATENCY_H
#define TOOLS_BENCH_LATENCY_H

#include <stddef.h>
#include <stdint.h>

/* Each doubling of the duration has this many buckets. Over two hours counts as two hours. */
#define LATENCY_STEPS   ((size_t)128)
#define LATENCY_BUCKETS (27 * LATENCY_STEPS)

struct latency {
    uint64_t count;
    uint64_t buckets[LATENCY_BUCKETS];
};

void latency_add(struct latency *latency, uint64_t duration_us);
void latency_merge(struct latency *into, const struct latency *from);

/* The duration that this share of the operations did not exceed, or 0 if there were none. */
uint64_t latency_percentile_us(const struct latency *latency, double percent);

#endif
