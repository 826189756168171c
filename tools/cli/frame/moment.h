/* Points in time as people write them. */
#ifndef TOOLS_CLI_FRAME_MOMENT_H
#define TOOLS_CLI_FRAME_MOMENT_H

#include <stdint.h>

#include "common/status.h"

/*
 * Reads one of these as a commit time, in microseconds since 1970:
 *   1767225600000000            a commit time
 *   2026-01-01 12:30:05.25Z     an ISO 8601 date; from the time on, each part is optional, and
 *                               without an offset it is local time
 *   10m, or 10m ago             that long before `now_us`
 */
enum status moment_parse(const char *text, uint64_t now_us, uint64_t *time_us, struct error *error);

#define MOMENT_TEXT_SIZE 48

struct moment_text {
    char text[MOMENT_TEXT_SIZE];
};

/* In UTC and exact, so that it reads back: "2026-01-01T12:30:05.250000Z". */
struct moment_text moment_text(uint64_t time_us);

#endif
