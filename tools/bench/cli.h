/* The options and the output that `blockq bench` and bench-peers share. */
#ifndef TOOLS_BENCH_CLI_H
#define TOOLS_BENCH_CLI_H

#include <jansson.h>

#include "tools/bench/driver.h"
#include "tools/cli/arguments/command.h"

enum bench_option {
    BENCH_LOAD,
    BENCH_PRODUCERS,
    BENCH_WORKERS,
    BENCH_RECORDS,
    BENCH_TAKE,
    BENCH_BYTES,
    BENCH_WARM_UP,
    BENCH_TIME,
    BENCH_OPTION_COUNT
};

extern const struct option_spec BENCH_OPTIONS[BENCH_OPTION_COUNT];

/* The named load, changed by the numbers that were given. */
enum status bench_options_read(const struct option_value *options, struct load *load,
                               struct error *error);

/* One flat object of numbers, or NULL when memory runs out. What was not measured is left out. */
json_t *bench_summary_json(const struct driver_config *config,
                           const struct measurement *measurement);

void bench_summary_print(const struct load *load, const struct measurement *measurement);

#endif
