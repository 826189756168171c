#include "common/histogram.h"

#include <stddef.h>

void histogram_add(struct histogram *histogram, const uint64_t bounds_us[HISTOGRAM_BOUND_COUNT],
                   uint64_t duration_us, uint64_t count)
{
    size_t bucket = 0;
    while (bucket < HISTOGRAM_BOUND_COUNT && duration_us > bounds_us[bucket]) {
        bucket++;
    }
    histogram->counts[bucket] += count;
    histogram->sum_us += (double)duration_us * (double)count;
}
