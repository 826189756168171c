#include "tools/cli/queue/jobs.h"

#include <assert.h>

#include "tools/cli/calls/broker.h"
#include "tools/cli/terminal/report.h"
#include "tools/cli/terminal/stop.h"

size_t jobs_count(const struct jobs *jobs)
{
    return jobs->list.size / sizeof(blockq_job *);
}

static blockq_job *job_at(const struct jobs *jobs, size_t index)
{
    assert(index < jobs_count(jobs));
    blockq_job **list = (void *)jobs->list.data;
    return list[index];
}

static void free_oldest(struct jobs *jobs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        blockq_job_free(job_at(jobs, i));
    }
    buffer_consume(&jobs->list, count * sizeof(blockq_job *));
}

enum exit_code jobs_open(struct jobs *jobs, const blockq_client *client, const char *queue)
{
    *jobs = (struct jobs){.worker = blockq_worker_new(client, queue)};
    return jobs->worker != NULL ? EXIT_OK : report_no_memory();
}

void jobs_close(struct jobs *jobs)
{
    free_oldest(jobs, jobs_count(jobs));
    buffer_free(&jobs->list);
    blockq_worker_free(jobs->worker);
}

static enum exit_code check_worker(struct jobs *jobs, blockq_status status)
{
    if (status == BLOCKQ_OK) {
        return EXIT_OK;
    }
    if (jobs->has_failed) {
        return EXIT_FAILED;
    }
    jobs->has_failed = true;
    return status == BLOCKQ_AGAIN ? stop_report()
                                  : broker_failure(status, blockq_worker_message(jobs->worker));
}

enum exit_code jobs_add(struct jobs *jobs, blockq_reply *reply)
{
    size_t count = blockq_reply_count(reply);
    if (count > 0 && buffer_reserve(&jobs->list, count * sizeof(blockq_job *)) == NULL) {
        return report_no_memory();
    }

    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; status == BLOCKQ_OK && i < count; i++) {
        blockq_job *job = NULL;
        status = blockq_worker_hold(jobs->worker, reply, i, &job);
        if (job != NULL) {
            buffer_append(&jobs->list, &job, sizeof(blockq_job *));
        }
    }
    return check_worker(jobs, status);
}

/* After a stop signal, a silent broker is waited for only until the grace period is over. */
static enum exit_code flush(struct jobs *jobs)
{
    blockq_status status = BLOCKQ_AGAIN;
    do {
        status = blockq_worker_flush(jobs->worker, STOP_CHECK_MS);
    } while (status == BLOCKQ_AGAIN && !stop_is_overdue(STOP_GRACE_MS));
    return check_worker(jobs, status);
}

enum exit_code jobs_check(struct jobs *jobs, size_t count, bool *are_held)
{
    blockq_worker_extend(jobs->worker);
    enum exit_code code = flush(jobs);
    *are_held = code == EXIT_OK;
    for (size_t i = 0; *are_held && i < count; i++) {
        *are_held = !blockq_job_is_lost(job_at(jobs, i));
    }
    return code;
}

static void give_outcomes(struct jobs *jobs, size_t count, blockq_outcome outcome)
{
    for (size_t i = 0; i < count; i++) {
        blockq_job_finish(job_at(jobs, i), outcome);
    }
}

void jobs_begin_ack(struct jobs *jobs, size_t count)
{
    give_outcomes(jobs, count, BLOCKQ_OUTCOME_DONE);
}

static enum exit_code finish_oldest(struct jobs *jobs, size_t count, blockq_outcome outcome,
                                    struct ack_counts *counts)
{
    *counts = (struct ack_counts){0};
    if (count == 0) {
        return EXIT_OK;
    }
    give_outcomes(jobs, count, outcome);

    enum exit_code code = flush(jobs);
    for (size_t i = 0; i < count; i++) {
        blockq_status status = blockq_job_status(job_at(jobs, i));
        counts->confirmed += status == BLOCKQ_OK ? 1 : 0;
        counts->lost += status == BLOCKQ_STALE ? 1 : 0;
    }
    free_oldest(jobs, count);
    return code;
}

enum exit_code jobs_ack(struct jobs *jobs, size_t count, struct ack_counts *acks)
{
    return finish_oldest(jobs, count, BLOCKQ_OUTCOME_DONE, acks);
}

enum exit_code jobs_release(struct jobs *jobs, size_t count)
{
    struct ack_counts ignored;
    return finish_oldest(jobs, count, BLOCKQ_OUTCOME_RELEASE, &ignored);
}
