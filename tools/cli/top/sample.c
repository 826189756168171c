#include "tools/cli/top/sample.h"

#include <stdlib.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "tools/cli/frame/broker.h"
#include "tools/cli/frame/reply.h"

const char *figure_key(enum figure figure)
{
    static const char *const KEYS[FIGURE_COUNT] = {
        [FIGURE_RECORDS] = "records",   [FIGURE_PUSH_RATE] = "push-rate",
        [FIGURE_ACK_RATE] = "ack-rate", [FIGURE_OLDEST] = "oldest",
        [FIGURE_LEASED] = "leased",     [FIGURE_DEAD_LETTERS] = "dead-letters",
        [FIGURE_BYTES] = "bytes",       [FIGURE_DELAYED] = "delayed",
        [FIGURE_PARKED] = "parked",     [FIGURE_WAITERS] = "waiters",
        [FIGURE_PUSHED] = "pushed",     [FIGURE_ACKED] = "acked",
    };
    return KEYS[figure];
}

size_t sample_count(const struct sample *sample)
{
    return sample->rows.size / sizeof(struct queue_row);
}

struct queue_row *sample_row(const struct sample *sample, size_t index)
{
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

static uint64_t rank_of(const struct queue_row *row, enum figure figure)
{
    return figure == FIGURE_COUNT || row->figures[figure] == FIGURE_UNKNOWN ? 0
                                                                            : row->figures[figure];
}

static int compare_rows(const void *a, const void *b, void *context)
{
    const struct queue_row *first = a;
    const struct queue_row *second = b;
    const enum figure *figure = context;

    if (rank_of(first, *figure) != rank_of(second, *figure)) {
        return rank_of(first, *figure) > rank_of(second, *figure) ? -1 : 1;
    }
    return strcmp(first->name, second->name);
}

void sample_sort(struct sample *sample, enum figure figure)
{
    if (sample_count(sample) > 1) {
        qsort_r(sample->rows.data, sample_count(sample), sizeof(struct queue_row), compare_rows,
                &figure);
    }
}

static bool add_row(struct sample *sample, const blockq_reply *queue)
{
    struct queue_row row = {.name = strdup(reply_text(queue, "queue"))};
    if (row.name == NULL) {
        return false;
    }
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        const char *key = figure_key(figure);
        row.figures[figure] = reply_has(queue, key) ? reply_number(queue, key) : FIGURE_UNKNOWN;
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
    blockq_reply *page = NULL;
    blockq_status status;
    do {
        blockq_request *request = blockq_request_new("QUEUE.LIST");
        broker_add_text(request, "PREFIX", call->operands[0]);
        broker_add_text(request, "FROM", reply_text(page, "next"));
        blockq_request_add_option(request, "COUNT", REPLY_COUNT_MAX);
        blockq_request_add_text(request, "NO-DOCUMENTS");
        blockq_reply_free(page);
        page = NULL;

        status = blockq_client_call(call->client, request, &page);
        *problem = blockq_client_message(call->client);
        if (status == BLOCKQ_OK) {
            status = add_page(sample, page, problem);
        }
    } while (status == BLOCKQ_OK && reply_has(page, "next"));
    blockq_reply_free(page);
    return status;
}

/* A total falls when another queue takes over the name. */
static uint64_t rate_of(uint64_t total, uint64_t total_before, uint64_t elapsed_us)
{
    if (total < total_before || elapsed_us == 0) {
        return FIGURE_UNKNOWN;
    }
    double seconds = (double)elapsed_us / (double)(US_PER_MS * MS_PER_SECOND);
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
            row->figures[FIGURE_PUSH_RATE] =
                rate_of(row->figures[FIGURE_PUSHED], old->figures[FIGURE_PUSHED], elapsed_us);
            row->figures[FIGURE_ACK_RATE] =
                rate_of(row->figures[FIGURE_ACKED], old->figures[FIGURE_ACKED], elapsed_us);
        }
        index += order <= 0 ? 1 : 0;
        index_before += order >= 0 ? 1 : 0;
    }
}

blockq_status sample_renew(struct sample *sample, const struct invocation *call,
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
    sample_sort(sample, FIGURE_COUNT);
    add_rates(&fresh, sample);
    sample_free(sample);
    *sample = fresh;
    return BLOCKQ_OK;
}
