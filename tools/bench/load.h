/* What the clients of a benchmark do, and for how long. */
#ifndef TOOLS_BENCH_LOAD_H
#define TOOLS_BENCH_LOAD_H

#include <stddef.h>
#include <stdint.h>

struct load {
    size_t producers;
    size_t workers; /* with 0, the records are taken and checked after the timed window */
    size_t records; /* in one push */
    size_t record_bytes;
    uint64_t warm_up_ms;
    uint64_t window_ms;
};

#endif
