/* The options that describe a load, for `blockq bench` and for the program that drives the peers.
 */
#ifndef TOOLS_BENCH_OPTIONS_H
#define TOOLS_BENCH_OPTIONS_H

#include "common/status.h"
#include "tools/bench/load.h"
#include "tools/cli/frame/command.h"

enum bench_option {
    BENCH_LOAD,
    BENCH_PRODUCERS,
    BENCH_WORKERS,
    BENCH_RECORDS,
    BENCH_BYTES,
    BENCH_WARM_UP,
    BENCH_TIME,
    BENCH_OPTION_COUNT
};

extern const struct option_spec BENCH_OPTIONS[BENCH_OPTION_COUNT];

/* The named load, changed by the numbers that were given. */
enum status bench_options_read(const struct option_value *options, struct load *load,
                               struct error *error);

#endif
