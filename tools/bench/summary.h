/* A run's figures, for programs and for people. */
#ifndef TOOLS_BENCH_SUMMARY_H
#define TOOLS_BENCH_SUMMARY_H

#include <jansson.h>

#include "tools/bench/driver.h"

/* One flat object of numbers, or NULL when memory runs out. What was not measured is left out. */
json_t *bench_summary_json(const struct driver_plan *plan, const struct measurement *measurement);

void bench_summary_print(const struct load *load, const struct measurement *measurement);

#endif
