/* Durations and sizes as people write them: 30s, 1h30m, 4MiB, 1.5GB. */
#ifndef COMMON_UNITS_H
#define COMMON_UNITS_H

#include <stdint.h>

#include "common/status.h"

#define QUANTITY_TEXT_SIZE 48

/* To use in a message: `units_size(bytes).text`. */
struct quantity {
    char text[QUANTITY_TEXT_SIZE];
};

/* Takes ms, s, m, h and d. Only 0 may go without a unit, as "30" could mean any of them. */
enum status units_parse_duration(const char *text, uint64_t *ms, struct error *error);

/* Takes B, KiB to TiB (also as K to T) and kB to TB, in any case. A bare number is bytes. */
enum status units_parse_size(const char *text, uint64_t *bytes, struct error *error);

/* Exact, and in a form that reads back: "1m30s", "64MiB", "1000001B". */
struct quantity units_duration(uint64_t ms);
struct quantity units_size(uint64_t bytes);

/* Rounded, for people: "2h5m", "1.4GiB". */
struct quantity units_rough_duration(uint64_t ms);
struct quantity units_rough_size(uint64_t bytes);

/* "1 record", "2 records". The noun must be short, and take a plain s. */
struct quantity units_count(uint64_t count, const char *noun);

#endif
