/* The metrics of all queues at one moment, with rates since the previous sample. */
#ifndef TOOLS_CLI_TOP_SAMPLE_H
#define TOOLS_CLI_TOP_SAMPLE_H

#include "common/buffer.h"
#include "tools/cli/arguments/command.h"

#define SAMPLE_QUEUES_MAX 100000

/* For a metric that is not known. */
#define METRIC_UNKNOWN UINT64_MAX

/* Rates are kept in thousandths of a record a second. */
#define RATE_SCALE 1000

enum metric {
    METRIC_RECORDS,
    METRIC_PUSH_RATE,
    METRIC_ACK_RATE,
    METRIC_OLDEST,
    METRIC_LEASED,
    METRIC_DEAD_LETTERS,
    METRIC_BYTES,
    METRIC_DELAYED,
    METRIC_PARKED,
    METRIC_WAITERS,
    METRIC_PUSHED,
    METRIC_ACKED,
    METRIC_READY_RECORDS,
    METRIC_LEASED_RECORDS,
    METRIC_DELAYED_RECORDS,
    METRIC_PARKED_RECORDS,
    METRIC_LAG,
    METRIC_BLOCKED_RECORDS,
    METRIC_SUBSCRIBERS,
    METRIC_COUNT,
};

struct queue_row {
    char *name;
    uint64_t metrics[METRIC_COUNT];
};

/* Start it zeroed. */
struct sample {
    struct buffer rows; /* struct queue_row */
    uint64_t uptime_us;
    uint64_t wall_us;
};

/*
 * Replaces the sample by a new one of the names under the command's prefix. On a failure it is
 * left as it was, and nothing is reported: `problem` says why, until the client's next call.
 */
blockq_status sample_refresh(struct sample *sample, const struct invocation *call,
                             const char **problem);

size_t sample_count(const struct sample *sample);
struct queue_row *sample_row(const struct sample *sample, size_t index);

/* The largest first, and equals by name. METRIC_COUNT sorts by name alone. */
void sample_sort(struct sample *sample, enum metric metric);

void sample_free(struct sample *sample);

/* These append one line, with no newline. Columns that do not fit the width are left out. */
void sample_format_summary(struct buffer *line, const struct sample *sample);
void sample_format_heading(struct buffer *line, size_t width);
void sample_format_row(struct buffer *line, const struct queue_row *row, size_t width);

/* All of the sample, on standard output. */
enum exit_code sample_print(const struct sample *sample);
enum exit_code sample_print_json(const struct sample *sample);

#endif
