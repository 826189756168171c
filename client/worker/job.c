#include "client/worker/job.h"

#include <stdlib.h>

#include "client/calls/lease.h"
#include "client/worker/held_lease.h"
#include "common/bounds.h"
#include "common/text.h"

#define DEFAULT_REASON "the handler gave no reason"

#define TARGET_CHANGES_MAX 64

/* NULL if memory ran out. */
static struct job_details *details_of(blockq_job *job)
{
    if (job->details == NULL) {
        job->details = calloc(1, sizeof *job->details);
    }
    return job->details;
}

static void results_free(struct results *results)
{
    while (results != NULL) {
        struct results *next = results->next;
        buffer_free(&results->records);
        free(results->queue);
        free(results);
        results = next;
    }
}

void job_free_details(blockq_job *job)
{
    if (job->details != NULL) {
        results_free(job->details->first_results);
        free(job->details->reason);
        free(job->details);
    }
    free(job->id);
}

const char *blockq_job_record(const blockq_job *job, size_t *size)
{
    return lease_nth_record(job->held->lease, job->nth, size);
}

const char *blockq_job_queue(const blockq_job *job)
{
    return job->held->queue;
}

const char *blockq_job_group(const blockq_job *job, size_t *size)
{
    return blockq_lease_group(job->held->lease, size);
}

unsigned blockq_job_priority(const blockq_job *job)
{
    return blockq_lease_priority(job->held->lease);
}

const char *blockq_job_attribute(const blockq_job *job, const char *key, size_t *size)
{
    return blockq_lease_attribute(job->held->lease, blockq_job_index(job), key, size);
}

const blockq_lease *blockq_job_lease(const blockq_job *job)
{
    return job->held->lease;
}

size_t blockq_job_index(const blockq_job *job)
{
    return blockq_lease_index(job->held->lease, job->nth);
}

const char *blockq_job_id(blockq_job *job)
{
    if (job->id == NULL) {
        char id[BLOCKQ_RECORD_ID_SIZE];
        job->id = strdup(blockq_lease_record_id(job->held->lease, blockq_job_index(job), id));
    }
    return job->id;
}

bool blockq_job_is_lost(const blockq_job *job)
{
    return job->held->is_lost;
}

void blockq_job_set_reason(blockq_job *job, const char *reason)
{
    struct job_details *details = job->is_finished ? NULL : details_of(job);
    if (details != NULL) {
        struct slice text =
            text_clip(slice_of(reason != NULL ? reason : DEFAULT_REASON), REASON_BYTES_MAX);
        free(details->reason);
        details->reason = strndup(text.data, text.size);
    }
}

const char *job_reason(const blockq_job *job)
{
    if (job->details != NULL && job->details->reason != NULL) {
        return job->details->reason;
    }
    return job->flaw != NULL ? job->flaw : DEFAULT_REASON;
}

void blockq_job_set_delay(blockq_job *job, uint64_t delay_ms)
{
    struct job_details *details = job->is_finished ? NULL : details_of(job);
    if (details != NULL) {
        details->delay_ms = number_of(smaller(delay_ms, DURATION_MS_MAX));
    }
}

struct number job_delay_ms(const blockq_job *job)
{
    return job->details != NULL ? job->details->delay_ms : (struct number){0};
}

/* ---- Results -------------------------------------------------------------------------------- */

static blockq_status refuse_result(blockq_job *job, blockq_status status, const char *flaw)
{
    if (job->flaw == NULL) {
        job->flaw = flaw;
    }
    return status;
}

/* False if memory ran out. */
static bool begin_results(struct job_details *details, const char *queue)
{
    struct results *results = calloc(1, sizeof *results);
    char *name = strdup(queue);
    if (results == NULL || name == NULL) {
        free(results);
        free(name);
        return false;
    }

    results->queue = name;
    if (details->last_results != NULL) {
        details->last_results->next = results;
    } else {
        details->first_results = results;
    }
    details->last_results = results;
    details->results_count++;
    return true;
}

static bool is_new_target(const struct job_details *details, const char *queue)
{
    return details->last_results == NULL || strcmp(details->last_results->queue, queue) != 0;
}

/* False if memory ran out. */
static bool add_result(struct job_details *details, const char *queue, struct slice record)
{
    if (is_new_target(details, queue) && !begin_results(details, queue)) {
        return false;
    }
    struct buffer *records = &details->last_results->records;
    buffer_append(records, &record.size, sizeof record.size);
    buffer_append(records, record.data, record.size);
    details->result_records++;
    details->result_bytes += record.size;
    return !records->failed;
}

blockq_status blockq_job_push(blockq_job *job, const char *queue, const void *bytes, size_t size)
{
    if (job->is_finished) {
        return BLOCKQ_INVALID;
    }
    if (queue == NULL || (bytes == NULL && size > 0)) {
        return refuse_result(job, BLOCKQ_INVALID, "a result or its queue is NULL");
    }
    struct job_details *details = details_of(job);
    if (details == NULL) {
        return refuse_result(job, BLOCKQ_NOMEMORY, "out of memory for its results");
    }
    if (size > BLOCK_BYTES_MAX - details->result_bytes ||
        details->result_records == BLOCK_RECORDS_MAX) {
        return refuse_result(job, BLOCKQ_TOOBIG,
                             "its results are more than 64 MiB or 1,048,576 records");
    }
    if (details->results_count > TARGET_CHANGES_MAX && is_new_target(details, queue)) {
        return refuse_result(job, BLOCKQ_TOOBIG,
                             "its results change their queue more than 64 times");
    }
    return add_result(details, queue, slice_at(bytes, size))
               ? BLOCKQ_OK
               : refuse_result(job, BLOCKQ_NOMEMORY, "out of memory for its results");
}

const struct results *job_results(const blockq_job *job)
{
    return job->details != NULL ? job->details->first_results : NULL;
}

void results_write(const struct results *results, blockq_request *push)
{
    struct slice rest = buffer_slice(&results->records);
    while (rest.size > 0) {
        size_t size = 0;
        memcpy(&size, rest.data, sizeof size);
        blockq_request_add_bytes(push, rest.data + sizeof size, size);
        rest = slice_after(rest, sizeof size + size);
    }
}

/* ---- Lists ---------------------------------------------------------------------------------- */

void job_list_append(struct job_list *list, blockq_job *job)
{
    job->next = NULL;
    if (list->last != NULL) {
        list->last->next = job;
    } else {
        list->first = job;
    }
    list->last = job;
}

blockq_job *job_list_take(struct job_list *list)
{
    blockq_job *job = list->first;
    if (job != NULL) {
        list->first = job->next;
    }
    if (list->first == NULL) {
        list->last = NULL;
    }
    return job;
}

void job_list_prepend(struct job_list *list, struct job_list *front)
{
    if (front->first == NULL) {
        return;
    }
    front->last->next = list->first;
    list->first = front->first;
    if (list->last == NULL) {
        list->last = front->last;
    }
    *front = (struct job_list){0};
}

void job_list_insert_descending(struct job_list *list, blockq_job *job)
{
    blockq_job **link = &list->first;
    while (*link != NULL && (*link)->nth > job->nth) {
        link = &(*link)->next;
    }
    job->next = *link;
    *link = job;
    if (job->next == NULL) {
        list->last = job;
    }
}
