/*
 * A job: one record of a held lease, or all of them. It is running from when it is taken until it
 * is finished, then pending until the broker has answered for its outcome, and then settled. It is
 * over once it is settled and its taker has let go of it, and is freed with its lease.
 *
 * Only its taker changes a running job, and only under the worker's lock does any other change.
 */
#ifndef CLIENT_WORKER_JOB_H
#define CLIENT_WORKER_JOB_H

#include "client/handle/settings.h"
#include "common/buffer.h"

/* Results that follow one another to the same queue. */
struct results {
    struct results *next;
    char *queue;
    struct buffer records; /* each is its size, as a size_t, and then its bytes */
};

/* What few outcomes need. It does not change once the job is finished. */
struct job_details {
    char *reason;
    struct number delay_ms;

    struct results *first_results;
    struct results *last_results;
    size_t results_count; /* of that list */
    size_t result_records;
    size_t result_bytes;
};

struct blockq_job {
    struct blockq_job *next; /* in a job_list */
    blockq_worker *worker;
    struct held_lease *held;
    size_t nth;   /* its first record, among the lease's */
    size_t count; /* its records */
    uint64_t started_us;
    uint64_t finished_ms;
    char *id;                    /* its taker's alone; NULL until it is asked for */
    struct job_details *details; /* NULL until one is set */
    const char *flaw;            /* why it cannot be DONE, or NULL */

    blockq_outcome outcome;
    blockq_status status; /* AGAIN until it is settled */
    bool is_finished;
    bool is_owned;        /* by its taker */
    bool is_sent_alone;   /* it was in a request that failed because of some job in it */
    bool is_in_doubt;     /* an earlier request for it may have taken effect */
    bool is_dead_refused; /* the dead-letter queue has refused it */
};

struct job_list {
    blockq_job *first;
    blockq_job *last;
};

void job_free_details(blockq_job *job);

const char *job_reason(const blockq_job *job);
struct number job_delay_ms(const blockq_job *job);

/* NULL if it has none. */
const struct results *job_results(const blockq_job *job);

/* Adds each record to a push. */
void results_write(const struct results *results, blockq_request *push);

void job_list_append(struct job_list *list, blockq_job *job);

/* NULL if it is empty. */
blockq_job *job_list_take(struct job_list *list);

/* Moves all of `front` to the start of the list. */
void job_list_prepend(struct job_list *list, struct job_list *front);

/* For a list in which the later records come first. */
void job_list_insert_descending(struct job_list *list, blockq_job *job);

#endif
