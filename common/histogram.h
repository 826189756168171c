/* A histogram of durations. A zeroed one is empty. Its user keeps the bounds, which rise. */
#ifndef COMMON_HISTOGRAM_H
#define COMMON_HISTOGRAM_H

#include <stdint.h>

#define HISTOGRAM_BOUND_COUNT 14

struct histogram {
    uint64_t counts[HISTOGRAM_BOUND_COUNT + 1]; /* up to each bound, and above the last */
    double sum_us; /* a billion records that wait for a day would overflow an integer */
};

/* Adds the same duration `count` times. */
void histogram_add(struct histogram *histogram, const uint64_t bounds_us[HISTOGRAM_BOUND_COUNT],
                   uint64_t duration_us, uint64_t count);

#endif
