#include "tools/cli/top/sample.h"

#include <assert.h>
#include <stdlib.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/units.h"
#include "tools/cli/arguments/option.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/terminal/report.h"

/* For output that need not fit a window. */
#define ANY_WIDTH SIZE_MAX

#define NAME_WIDTH_MIN 18

/* From here on a rate is shown without its tenths. */
#define WHOLE_RATE_MIN ((uint64_t)100 * RATE_SCALE)

/* As QUEUE.LIST and --json spell them. */
static const char *const METRIC_KEYS[METRIC_COUNT] = {
    [METRIC_RECORDS] = "records",
    [METRIC_PUSH_RATE] = "push-rate",
    [METRIC_ACK_RATE] = "ack-rate",
    [METRIC_OLDEST] = "oldest",
    [METRIC_LEASED] = "leased",
    [METRIC_DEAD_LETTERS] = "dead-letters",
    [METRIC_BYTES] = "bytes",
    [METRIC_DELAYED] = "delayed",
    [METRIC_PARKED] = "parked",
    [METRIC_WAITERS] = "waiters",
    [METRIC_PUSHED] = "pushed",
    [METRIC_ACKED] = "acked",
    [METRIC_READY_RECORDS] = "ready-records",
    [METRIC_LEASED_RECORDS] = "leased-records",
    [METRIC_DELAYED_RECORDS] = "delayed-records",
    [METRIC_PARKED_RECORDS] = "parked-records",
    [METRIC_LAG] = "lag",
    [METRIC_BLOCKED_RECORDS] = "blocked-records",
    [METRIC_SUBSCRIBERS] = "subscribers",
};

size_t sample_count(const struct sample *sample)
{
    return sample->rows.size / sizeof(struct queue_row);
}

struct queue_row *sample_row(const struct sample *sample, size_t index)
{
    assert(index < sample_count(sample));
    struct queue_row *rows = (void *)sample->rows.data;
    return &rows[index];
}

void sample_free(struct sample *sample)
{
    for (size_t i = 0; i < sample_count(sample); i++) {
        free(sample_row(sample, i)->name);
    }
    buffer_free(&sample->rows);
}

/* The value for people. A 1.0 broker counts only the blocks in each state, so those stand in. */
static uint64_t shown_value(const struct queue_row *row, enum metric metric)
{
    if (row->metrics[metric] != METRIC_UNKNOWN) {
        return row->metrics[metric];
    }
    switch (metric) {
    case METRIC_LEASED_RECORDS:
        return row->metrics[METRIC_LEASED];
    case METRIC_DELAYED_RECORDS:
        return row->metrics[METRIC_DELAYED];
    case METRIC_PARKED_RECORDS:
        return row->metrics[METRIC_PARKED];
    default:
        return METRIC_UNKNOWN;
    }
}

static uint64_t rank_of(const struct queue_row *row, enum metric metric)
{
    uint64_t value = metric == METRIC_COUNT ? METRIC_UNKNOWN : shown_value(row, metric);
    return value == METRIC_UNKNOWN ? 0 : value;
}

static int compare_rows(const void *a, const void *b, void *context)
{
    const struct queue_row *first = a;
    const struct queue_row *second = b;
    const enum metric *metric = context;

    if (rank_of(first, *metric) != rank_of(second, *metric)) {
        return rank_of(first, *metric) > rank_of(second, *metric) ? -1 : 1;
    }
    return strcmp(first->name, second->name);
}

void sample_sort(struct sample *sample, enum metric metric)
{
    if (sample_count(sample) > 1) {
        qsort_r(sample->rows.data, sample_count(sample), sizeof(struct queue_row), compare_rows,
                &metric);
    }
}

static bool add_row(struct sample *sample, const blockq_reply *queue)
{
    struct queue_row row = {.name = strdup(field_text(queue, "queue"))};
    if (row.name == NULL) {
        return false;
    }
    for (enum metric metric = 0; metric < METRIC_COUNT; metric++) {
        const char *key = METRIC_KEYS[metric];
        row.metrics[metric] = has_field(queue, key) ? field_number(queue, key) : METRIC_UNKNOWN;
    }

    buffer_append(&sample->rows, &row, sizeof row);
    if (sample->rows.failed) {
        free(row.name);
    }
    return !sample->rows.failed;
}

static blockq_status add_page(struct sample *sample, const blockq_reply *page, const char **problem)
{
    const blockq_reply *queues = blockq_reply_find(page, "queues");
    if (sample_count(sample) + blockq_reply_count(queues) > SAMPLE_QUEUES_MAX) {
        *problem = "top follows at most 100000 queues; give it a PREFIX that selects fewer";
        return BLOCKQ_TOOBIG;
    }

    for (size_t i = 0; i < blockq_reply_count(queues); i++) {
        if (!add_row(sample, blockq_reply_element(queues, i))) {
            *problem = "out of memory";
            return BLOCKQ_NOMEMORY;
        }
    }
    return BLOCKQ_OK;
}

static blockq_status fetch(struct sample *sample, const struct invocation *call,
                           const char **problem)
{
    const char *prefix = call->operands[0];
    blockq_options *options = blockq_options_new();
    if (prefix != NULL && *prefix != '\0') {
        blockq_options_set_text(options, BLOCKQ_OPTION_PREFIX, prefix);
    }
    blockq_options_set_number(options, BLOCKQ_OPTION_COUNT, REPLY_COUNT_MAX);
    blockq_options_set_number(options, BLOCKQ_OPTION_NO_DOCUMENTS, 1);

    blockq_status status = BLOCKQ_OK;
    for (bool has_more = true; status == BLOCKQ_OK && has_more;) {
        blockq_reply *page = NULL;
        status = blockq_queue_list(call->client, options, &page);
        *problem = blockq_client_message(call->client);
        if (status == BLOCKQ_OK) {
            status = add_page(sample, page, problem);
        }
        has_more = has_field(page, "next");
        blockq_options_set_text(options, BLOCKQ_OPTION_FROM, field_text(page, "next"));
        blockq_reply_free(page);
    }
    blockq_options_free(options);
    return status;
}

/* A total falls when another queue takes over the name. */
static uint64_t rate_of(uint64_t total, uint64_t total_before, uint64_t elapsed_us)
{
    if (total < total_before || elapsed_us == 0) {
        return METRIC_UNKNOWN;
    }
    double seconds = (double)elapsed_us / (double)US_PER_SECOND;
    return (uint64_t)((double)(total - total_before) * RATE_SCALE / seconds);
}

/* Both are in the order of names. A queue that is new has no rates yet. */
static void add_rates(struct sample *sample, const struct sample *before)
{
    uint64_t elapsed_us = sample->uptime_us - before->uptime_us;
    size_t index = 0;
    size_t index_before = 0;

    while (index < sample_count(sample) && index_before < sample_count(before)) {
        struct queue_row *row = sample_row(sample, index);
        const struct queue_row *old = sample_row(before, index_before);
        int order = strcmp(row->name, old->name);
        if (order == 0) {
            row->metrics[METRIC_PUSH_RATE] =
                rate_of(row->metrics[METRIC_PUSHED], old->metrics[METRIC_PUSHED], elapsed_us);
            row->metrics[METRIC_ACK_RATE] =
                rate_of(row->metrics[METRIC_ACKED], old->metrics[METRIC_ACKED], elapsed_us);
        }
        index += order <= 0 ? 1 : 0;
        index_before += order >= 0 ? 1 : 0;
    }
}

blockq_status sample_refresh(struct sample *sample, const struct invocation *call,
                             const char **problem)
{
    struct sample fresh = {0};
    blockq_status status = fetch(&fresh, call, problem);
    if (status != BLOCKQ_OK) {
        sample_free(&fresh);
        return status;
    }

    fresh.uptime_us = clock_uptime_us();
    fresh.wall_us = clock_wall_us();
    sample_sort(sample, METRIC_COUNT);
    add_rates(&fresh, sample);
    sample_free(sample);
    *sample = fresh;
    return BLOCKQ_OK;
}

/* ---- As text or JSON ------------------------------------------------------------------------ */

static struct quantity format_number(uint64_t number)
{
    return option_show(OPTION_NUMBER, number);
}

static struct quantity format_rate(uint64_t rate)
{
    struct quantity shown;
    int decimals = rate > 0 && rate < WHOLE_RATE_MIN ? 1 : 0;
    snprintf(shown.text, sizeof shown.text, "%.*f", decimals, (double)rate / RATE_SCALE);
    return shown;
}

static const struct column {
    const char *heading;
    enum metric metric;
    int width;
    struct quantity (*format)(uint64_t value);
} COLUMNS[] = {
    {"RECORDS", METRIC_RECORDS, 10, format_number},
    {"PUSH/s", METRIC_PUSH_RATE, 8, format_rate},
    {"ACK/s", METRIC_ACK_RATE, 8, format_rate},
    {"LAG", METRIC_LAG, 7, units_rough_duration},
    {"LEASED", METRIC_LEASED_RECORDS, 7, format_number},
    {"DEAD", METRIC_DEAD_LETTERS, 7, format_number},
    {"PARKED", METRIC_PARKED_RECORDS, 6, format_number},
    {"OLDEST", METRIC_OLDEST, 7, units_rough_duration},
    {"BACKLOG", METRIC_BYTES, 9, units_rough_size},
    {"DELAYED", METRIC_DELAYED_RECORDS, 7, format_number},
    {"BLOCKED", METRIC_BLOCKED_RECORDS, 7, format_number},
    {"WAITERS", METRIC_WAITERS, 7, format_number},
};

static size_t columns_in(size_t width)
{
    size_t used = NAME_WIDTH_MIN;
    for (size_t i = 0; i < COUNT_OF(COLUMNS); i++) {
        used += (size_t)COLUMNS[i].width + 1;
        if (used > width) {
            return larger(i, 1);
        }
    }
    return COUNT_OF(COLUMNS);
}

static uint64_t sum_of(const struct sample *sample, enum metric metric)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < sample_count(sample); i++) {
        sum += rank_of(sample_row(sample, i), metric);
    }
    return sum;
}

void sample_format_summary(struct buffer *line, const struct sample *sample)
{
    buffer_format(line, "%s, %s (%s), %s leased, %s pushed/s, %s acked/s",
                  units_count(sample_count(sample), "queue").text,
                  units_count(sum_of(sample, METRIC_RECORDS), "record").text,
                  units_rough_size(sum_of(sample, METRIC_BYTES)).text,
                  format_number(sum_of(sample, METRIC_LEASED_RECORDS)).text,
                  format_rate(sum_of(sample, METRIC_PUSH_RATE)).text,
                  format_rate(sum_of(sample, METRIC_ACK_RATE)).text);
}

void sample_format_heading(struct buffer *line, size_t width)
{
    for (size_t i = 0; i < columns_in(width); i++) {
        buffer_format(line, "%*s ", COLUMNS[i].width, COLUMNS[i].heading);
    }
    buffer_format(line, " QUEUE");
}

void sample_format_row(struct buffer *line, const struct queue_row *row, size_t width)
{
    for (size_t i = 0; i < columns_in(width); i++) {
        uint64_t value = shown_value(row, COLUMNS[i].metric);
        struct quantity shown =
            value == METRIC_UNKNOWN ? (struct quantity){"-"} : COLUMNS[i].format(value);
        buffer_format(line, "%*s ", COLUMNS[i].width, shown.text);
    }
    buffer_format(line, " %s%s", row->name, rank_of(row, METRIC_SUBSCRIBERS) > 0 ? " (topic)" : "");
}

static void print_line(struct buffer *line)
{
    if (!line->failed) {
        report_line("%.*s", SLICE_ARGS(buffer_slice(line)));
        buffer_truncate(line, 0);
    }
}

enum exit_code sample_print(const struct sample *sample)
{
    struct buffer line = {0};
    buffer_format(&line, "%s  ", timestamp_text(sample->wall_us).text);
    sample_format_summary(&line, sample);
    print_line(&line);
    sample_format_heading(&line, ANY_WIDTH);
    print_line(&line);
    for (size_t i = 0; i < sample_count(sample); i++) {
        sample_format_row(&line, sample_row(sample, i), ANY_WIDTH);
        print_line(&line);
    }
    report_line("%s", "");

    bool failed = line.failed;
    buffer_free(&line);
    return failed ? report_no_memory() : EXIT_OK;
}

static json_t *metric_json(const struct queue_row *row, enum metric metric)
{
    uint64_t value = row->metrics[metric];
    if (value == METRIC_UNKNOWN) {
        return json_null();
    }
    if (metric == METRIC_PUSH_RATE || metric == METRIC_ACK_RATE) {
        return json_real((double)value / RATE_SCALE);
    }
    return json_integer((json_int_t)value);
}

static json_t *row_json(const struct queue_row *row, uint64_t wall_us)
{
    json_t *object =
        json_pack("{s:I, s:o}", "time", (json_int_t)wall_us, "queue", json_text(row->name));
    for (enum metric metric = 0; metric < METRIC_COUNT; metric++) {
        object = json_with(object, METRIC_KEYS[metric], metric_json(row, metric));
    }
    return object;
}

enum exit_code sample_print_json(const struct sample *sample)
{
    enum exit_code code = EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < sample_count(sample); i++) {
        code = json_print(row_json(sample_row(sample, i), sample->wall_us));
    }
    return code;
}
