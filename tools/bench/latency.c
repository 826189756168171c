#include "tools/bench/latency.h"

#include "common/slice.h"

static size_t bucket_of(uint64_t duration_us)
{
    size_t halvings = 0;
    while (duration_us >= 2 * LATENCY_STEPS) {
        duration_us /= 2;
        halvings++;
    }
    return (size_t)smaller(halvings * LATENCY_STEPS + duration_us, LATENCY_BUCKETS - 1);
}

static uint64_t longest_in(size_t bucket)
{
    size_t halvings = bucket < LATENCY_STEPS ? 0 : bucket / LATENCY_STEPS - 1;
    uint64_t step = bucket - halvings * LATENCY_STEPS;
    return ((step + 1) << halvings) - 1;
}

void latency_add(struct latency *latency, uint64_t duration_us)
{
    latency->buckets[bucket_of(duration_us)]++;
    latency->count++;
}

void latency_merge(struct latency *into, const struct latency *from)
{
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        into->buckets[i] += from->buckets[i];
    }
    into->count += from->count;
}

uint64_t latency_percentile_us(const struct latency *latency, double percent)
{
    uint64_t covered = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        covered += latency->buckets[i];
        if ((double)covered * 100 >= (double)latency->count * percent) {
            return longest_in(i);
        }
    }
    return 0;
}
