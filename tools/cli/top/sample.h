/* The figures of all queues at one moment, with rates since the moment before. */
#ifndef TOOLS_CLI_TOP_SAMPLE_H
#define TOOLS_CLI_TOP_SAMPLE_H

#include "common/buffer.h"
#include "tools/cli/frame/command.h"

#define SAMPLE_QUEUES_MAX 100000

/* For a figure that is not known. */
#define FIGURE_UNKNOWN UINT64_MAX

/* Rates are kept in thousandths of a record a second. */
#define RATE_SCALE 1000

enum figure {
    FIGURE_RECORDS,
    FIGURE_PUSH_RATE,
    FIGURE_ACK_RATE,
    FIGURE_OLDEST,
    FIGURE_LEASED,
    FIGURE_DEAD_LETTERS,
    FIGURE_BYTES,
    FIGURE_DELAYED,
    FIGURE_PARKED,
    FIGURE_WAITERS,
    FIGURE_PUSHED,
    FIGURE_ACKED,
    FIGURE_COUNT,
};

struct queue_row {
    char *name;
    uint64_t figures[FIGURE_COUNT];
};

/* Start it zeroed. */
struct sample {
    struct buffer rows; /* struct queue_row */
    uint64_t uptime_us;
    uint64_t wall_us;
};

/* As QUEUE.LIST and --json spell it. */
const char *figure_key(enum figure figure);

/*
 * Replaces the sample by a new one of the names under the command's prefix. On a failure it is
 * left as it was, and nothing is reported: `problem` says why, until the client's next call.
 */
blockq_status sample_renew(struct sample *sample, const struct invocation *call,
                           const char **problem);

size_t sample_count(const struct sample *sample);
struct queue_row *sample_row(const struct sample *sample, size_t index);

/* The largest first, and equals by name. FIGURE_COUNT sorts by name alone. */
void sample_sort(struct sample *sample, enum figure figure);

void sample_free(struct sample *sample);

#endif
