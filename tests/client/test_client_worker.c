/* The worker loop against a real broker. A record's text tells the handler what to do. */
#include <stdatomic.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "tests/client/helpers/fixture.h"

#define SHORT_TTL_MS 150
#define HOUR_MS      3600000
#define THREADS      4

struct run_log {
    struct fixture *fixture;
    blockq_worker *worker;
    struct buffer ran;
};

static int64_t head_number(blockq_client *client, const char *key)
{
    blockq_reply *blocks = NULL;
    assert_succeeds(client, blockq_queue_peek(client, "jobs", 1, &blocks));
    int64_t number = blockq_reply_integer(blockq_reply_find(blockq_reply_element(blocks, 0), key));
    blockq_reply_free(blocks);
    return number;
}

static void assert_head_reason(blockq_client *client, const char *queue, const char *expected)
{
    blockq_reply *blocks = NULL;
    assert_succeeds(client, blockq_queue_peek(client, queue, 1, &blocks));
    const blockq_reply *reason = blockq_reply_find(blockq_reply_element(blocks, 0), "reason");
    assert_non_null(blockq_reply_bytes(reason, NULL));
    assert_string_equal(blockq_reply_bytes(reason, NULL), expected);
    blockq_reply_free(blocks);
}

/* Returns only if the lease is still running well after its first end. */
static void outlast_the_lease(blockq_client *client)
{
    uint64_t start_ms = clock_uptime_ms();
    while (clock_uptime_ms() - start_ms < 3 * (uint64_t)SHORT_TTL_MS ||
           head_number(client, "due") == 0) {
        pause_before_deadline(start_ms);
    }
}

static void lose_the_lease(blockq_client *client, const blockq_job *job)
{
    run_command(client, "FILE.DELETE jobs");
    for (uint64_t start_ms = clock_uptime_ms(); !blockq_job_is_lost(job);) {
        pause_before_deadline(start_ms);
    }
}

static void await_acks(blockq_client *client, size_t count)
{
    for (uint64_t start_ms = clock_uptime_ms();
         stat_of(client, "jobs", "acked") < (int64_t)count;) {
        pause_before_deadline(start_ms);
    }
}

static void ack_and_push(blockq_client *client, const blockq_job *job)
{
    blockq_request *ack = request_of("QUEUE.ACK jobs");
    blockq_request_add_text(ack, blockq_lease_token(blockq_job_lease(job)));
    blockq_request_add_option(ack, "RECORDS", blockq_job_index(job));
    blockq_request *transaction = blockq_transaction_new();
    blockq_transaction_add(transaction, ack);
    blockq_transaction_add(transaction, request_of("QUEUE.PUSH next RECORDS result"));
    assert_succeeds(client, blockq_client_call(client, transaction, NULL));
}

static void act(struct run_log *run_log, const blockq_job *job, const char *record)
{
    struct fixture *fixture = run_log->fixture;
    if (strcmp(record, "slow") == 0) {
        outlast_the_lease(fixture->client);
    } else if (strcmp(record, "lose") == 0) {
        lose_the_lease(fixture->client, job);
    } else if (strcmp(record, "watch") == 0) {
        await_acks(fixture->client, blockq_job_index(job));
    } else if (strcmp(record, "stop") == 0) {
        blockq_worker_stop(run_log->worker);
    } else if (strcmp(record, "kill") == 0) {
        fixture_kill_broker(fixture);
    } else if (strcmp(record, "own") == 0) {
        ack_and_push(fixture->client, job);
    }
}

static blockq_outcome handle(void *context, blockq_job *job)
{
    struct run_log *run_log = context;
    const char *record = blockq_job_record(job, NULL);
    buffer_format(&run_log->ran, "%s%s", run_log->ran.size == 0 ? "" : " ", record);
    assert_ptr_equal(blockq_lease_record(blockq_job_lease(job), blockq_job_index(job), NULL),
                     record);
    assert_true(blockq_job_index(job) < blockq_lease_count(blockq_job_lease(job)));
    act(run_log, job, record);

    bool is_first_try = blockq_lease_deliveries(blockq_job_lease(job)) == 1;
    if (strcmp(record, "bad") == 0 || (strcmp(record, "flaky") == 0 && is_first_try)) {
        blockq_job_set_reason(job, "it broke");
        return BLOCKQ_OUTCOME_RETRY;
    }
    if (strcmp(record, "later") == 0 || strcmp(record, "snooze") == 0) {
        blockq_job_set_delay(job, HOUR_MS);
        return record[0] == 'l' ? BLOCKQ_OUTCOME_RETRY : BLOCKQ_OUTCOME_RELEASE;
    }
    if (strcmp(record, "poison") == 0) {
        blockq_job_set_reason(job, "hopeless");
        return BLOCKQ_OUTCOME_DEAD;
    }
    return BLOCKQ_OUTCOME_DONE;
}

/* Works until nothing is ready, and checks which records ran. */
static blockq_status work(struct fixture *fixture, const char *queue, uint64_t ttl_ms,
                          const char *expected)
{
    struct run_log run_log = {.fixture = fixture,
                              .worker = blockq_worker_new(fixture->client, queue)};
    buffer_format(&run_log.ran, "%s", "");
    blockq_worker_set_number(run_log.worker, BLOCKQ_WORKER_IDLE_MS, 0);
    blockq_worker_set_number(run_log.worker, BLOCKQ_WORKER_TTL_MS, ttl_ms);

    blockq_status status = blockq_worker_run(run_log.worker, handle, &run_log);
    assert_string_equal(run_log.ran.data, expected);
    assert_int_equal(blockq_worker_message(run_log.worker)[0] == '\0', status == BLOCKQ_OK);
    blockq_worker_free(run_log.worker);
    buffer_free(&run_log.ran);
    return status;
}

static void each_outcome_touches_its_own_record_alone(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    run_command(client, "QUEUE.SET jobs backoff 600000");
    run_command(client, "QUEUE.PUSH jobs RECORDS a watch watch bad poison b");
    run_command(client, "QUEUE.PUSH jobs RECORDS c poison");

    assert_int_equal(work(fixture, "jobs", 0, "a watch watch bad poison b c poison"), BLOCKQ_OK);
    assert_queue_holds(client, "jobs", "bad");
    assert_head_reason(client, "jobs", "it broke");
    assert_queue_holds(client, "jobs.dead", "poison | poison");
    assert_head_reason(client, "jobs.dead", "hopeless");
}

static void a_redelivery_runs_only_what_failed(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs backoff 0");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a b flaky");

    assert_int_equal(work(fixture, "jobs", 0, "a b flaky flaky"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "");
}

static void strict_order_never_passes_a_failed_record(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs order strict backoff 0");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a flaky b");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS c");

    assert_int_equal(work(fixture, "jobs", 0, "a flaky flaky b c"), BLOCKQ_OK);
}

static void in_strict_order_only_the_failed_record_is_dead_lettered(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs order strict backoff 0 max-deliveries 2");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a bad c flaky");

    assert_int_equal(work(fixture, "jobs", 0, "a bad bad c flaky flaky"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs.dead", "bad");
}

static void a_retry_counts_a_delivery_and_a_snooze_does_not(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs backoff 0");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a later b");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS c snooze d");

    assert_int_equal(work(fixture, "jobs", 0, "a later b c snooze d"), BLOCKQ_OK);
    assert_true(head_number(fixture->client, "due") > HOUR_MS / 2);
    assert_int_equal(head_number(fixture->client, "deliveries"), 1);
    run_command(fixture->client, "BLOCK.DELETE jobs 0");
    assert_true(head_number(fixture->client, "due") > HOUR_MS / 2);
    assert_int_equal(head_number(fixture->client, "deliveries"), 0);
}

static void a_handler_may_ack_its_record_itself(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a b own c d own own e own");

    assert_int_equal(work(fixture, "jobs", 0, "a b own c d own own e own"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "");
    assert_int_equal(stat_of(fixture->client, "next", "records"), 4);
}

static void a_refused_dead_letter_is_retried(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs.dead backoff 600000");
    run_command(fixture->client, "QUEUE.PUSH jobs.dead RECORDS poison a");

    assert_int_equal(work(fixture, "jobs.dead", 0, "poison a"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs.dead", "poison");
    assert_int_equal(stat_of(fixture->client, "jobs.dead", "delayed"), 1);
}

static void the_lease_is_extended_during_a_long_record(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS slow a");

    assert_int_equal(work(fixture, "jobs", SHORT_TTL_MS, "slow a"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "");
}

static void a_lost_lease_ends_its_block(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS lose never");

    assert_int_equal(work(fixture, "jobs", SHORT_TTL_MS, "lose"), BLOCKQ_OK);
}

static void a_stop_releases_what_was_not_begun(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs backoff 600000");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a bad stop b");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS c");

    assert_int_equal(work(fixture, "jobs", 0, "a bad stop"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "bad b | c");
    assert_int_equal(stat_of(fixture->client, "jobs", "ready-records"), 2);
    assert_int_equal(stat_of(fixture->client, "jobs", "delayed-records"), 1);

    blockq_lease *rest = lease_one(fixture->client, "jobs");
    assert_int_equal(blockq_lease_deliveries(rest), 1);
    assert_int_equal(blockq_lease_delivered(rest), 1);
    assert_int_equal(blockq_lease_index(rest, 0), 3);
    blockq_lease_free(rest);
}

static void a_broker_that_stays_away_ends_the_run(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS kill");
    blockq_client_set_number(fixture->client, BLOCKQ_CLIENT_RECONNECT_MS, 50);

    assert_int_equal(work(fixture, "jobs", 0, "kill"), BLOCKQ_UNREACHABLE);
}

/* ---- Several jobs at once ------------------------------------------------------------------- */

static blockq_worker *new_worker(blockq_client *client, blockq_worker_number setting,
                                 uint64_t number)
{
    blockq_worker *worker = blockq_worker_new(client, "jobs");
    assert_int_equal(blockq_worker_set_number(worker, BLOCKQ_WORKER_IDLE_MS, 0), BLOCKQ_OK);
    assert_int_equal(blockq_worker_set_number(worker, setting, number), BLOCKQ_OK);
    return worker;
}

static void push_numbers(blockq_client *client, size_t count)
{
    blockq_request *push = request_of("QUEUE.PUSH jobs RECORDS");
    for (size_t number = 0; number < count; number++) {
        blockq_request_add_number(push, number);
    }
    assert_succeeds(client, blockq_client_call(client, push, NULL));
}

/* None ends before THREADS have begun. */
static blockq_outcome meet_and_forward(void *context, blockq_job *job)
{
    atomic_size_t *begun = context;
    uint64_t start_ms = clock_uptime_ms();
    for (++*begun; *begun < THREADS && clock_uptime_ms() - start_ms < DEADLINE_MS;) {
        poll(NULL, 0, 1);
    }
    blockq_job_push(job, "next", "x", 1);
    return *begun >= THREADS ? BLOCKQ_OUTCOME_DONE : BLOCKQ_OUTCOME_DEAD;
}

static void quick_handlers_run_at_once_on_large_leases(void **state)
{
    blockq_client *client = client_of(state);
    const size_t count = 20000;
    push_numbers(client, count);
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, THREADS);
    atomic_size_t begun = 0;

    assert_int_equal(blockq_worker_run(worker, meet_and_forward, &begun), BLOCKQ_OK);
    assert_int_equal(begun, count);
    assert_int_equal(blockq_worker_count(worker, BLOCKQ_WORKER_TOTAL_DONE), count);
    assert_int_equal(stat_of(client, "next", "records"), count);
    assert_in_range(stat_of(client, "jobs", "deliveries"), 2, count / 20);
    blockq_worker_free(worker);
}

static blockq_outcome log_batch(void *log, blockq_job *const *jobs, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        buffer_format(log, "%s%s", blockq_job_id(jobs[i]), i + 1 < count ? " " : ";");
        if (strcmp(blockq_job_record(jobs[i], NULL), "poison") == 0) {
            blockq_job_finish(jobs[i], BLOCKQ_OUTCOME_DEAD);
        }
    }
    return BLOCKQ_OUTCOME_DONE;
}

static void a_batch_spans_blocks_and_its_jobs_can_differ(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.PUSH jobs RECORDS a");
    run_command(client, "QUEUE.PUSH jobs RECORDS poison c d");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_BATCH, 3);
    struct buffer log = {0};

    assert_int_equal(blockq_worker_run(worker, handle, NULL), BLOCKQ_INVALID);
    assert_int_equal(blockq_worker_run_batches(worker, log_batch, &log), BLOCKQ_OK);
    assert_string_equal(log.data, "0-0-0 0-1-0 0-1-1;0-1-2;");
    assert_queue_holds(client, "jobs", "");
    assert_queue_holds(client, "jobs.dead", "poison");
    buffer_free(&log);
    blockq_worker_free(worker);
}

/* ---- Without a handler ---------------------------------------------------------------------- */

static blockq_job *take(blockq_worker *worker, const char *expected)
{
    blockq_job *job = NULL;
    assert_int_equal(blockq_worker_take(worker, DEADLINE_MS, &job), BLOCKQ_OK);
    assert_non_null(job);
    assert_string_equal(blockq_job_record(job, NULL), expected);
    return job;
}

static void finish(blockq_job *job, blockq_outcome outcome)
{
    blockq_job_finish(job, outcome);
    blockq_job_free(job);
}

static void an_ordered_lease_gives_one_job_at_a_time(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs order strict backoff 0");
    run_command(client, "QUEUE.PUSH jobs RECORDS a b c");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 3);

    blockq_job *job = take(worker, "a");
    assert_true(blockq_lease_is_ordered(blockq_job_lease(job)));
    assert_int_equal(blockq_lease_delivered(blockq_job_lease(job)), 3);
    assert_int_equal(blockq_worker_take(worker, 0, NULL), BLOCKQ_AGAIN);
    finish(job, BLOCKQ_OUTCOME_DONE);
    finish(take(worker, "b"), BLOCKQ_OUTCOME_RETRY);
    finish(take(worker, "b"), BLOCKQ_OUTCOME_DONE);

    job = take(worker, "c");
    assert_int_equal(blockq_lease_deliveries(blockq_job_lease(job)), 1);
    blockq_job_free(job);
    blockq_worker_free(worker);
}

static void outcomes_outlast_a_restart_of_the_broker(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a b");
    blockq_worker *worker = new_worker(fixture->client, BLOCKQ_WORKER_CONCURRENCY, 2);
    blockq_job *first = take(worker, "a");
    blockq_job *second = take(worker, "b");

    fixture_kill_broker(fixture);
    assert_int_equal(blockq_job_push(first, "next", "A", 1), BLOCKQ_OK);
    blockq_job_finish(first, BLOCKQ_OUTCOME_DONE);
    finish(second, BLOCKQ_OUTCOME_DONE);
    assert_int_equal(blockq_job_status(first), BLOCKQ_AGAIN);
    fixture_start_broker(fixture, NULL);

    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    assert_int_equal(blockq_job_status(first), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "");
    assert_queue_holds(fixture->client, "next", "A");
    blockq_job_free(first);
    blockq_worker_free(worker);
}

static void a_stop_does_not_wait_for_a_broker_that_is_away(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a");
    blockq_client_set_number(fixture->client, BLOCKQ_CLIENT_RECONNECT_MS, BLOCKQ_FOREVER);
    blockq_worker *worker = new_worker(fixture->client, BLOCKQ_WORKER_STOP_WAIT_MS, 50);
    blockq_job *job = take(worker, "a");

    fixture_kill_broker(fixture);
    blockq_worker_stop(worker);
    finish(job, BLOCKQ_OUTCOME_DONE);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_INTERRUPTED);
    blockq_worker_free(worker);
}

static void a_job_whose_result_was_refused_is_not_acked(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs backoff 600000");
    run_command(client, "QUEUE.PUSH jobs RECORDS a b");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 2);
    blockq_job *first = take(worker, "a");
    blockq_job *second = take(worker, "b");

    assert_int_equal(blockq_job_push(first, "next", "", BLOCK_BYTES_MAX + 1), BLOCKQ_TOOBIG);
    assert_int_equal(blockq_job_push(second, "bad\nname", "B", 1), BLOCKQ_OK);
    finish(first, BLOCKQ_OUTCOME_DONE);
    finish(second, BLOCKQ_OUTCOME_DONE);

    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_INVALID);
    assert_non_null(strstr(blockq_worker_message(worker), "push its results"));
    assert_int_equal(stat_of(client, "jobs", "delayed-records"), 1);
    assert_int_equal(stat_of(client, "jobs", "ready-records"), 1);
    blockq_worker_free(worker);
}

static void held_leases_say_what_became_of_them(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.PUSH jobs RECORDS a b");
    run_command(client, "QUEUE.PUSH jobs RECORDS c");
    run_command(client, "QUEUE.PUSH jobs RECORDS d");
    blockq_reply *leases = NULL;
    assert_succeeds(
        client, blockq_client_call(client, request_of("QUEUE.LEASE jobs DRAIN COUNT 3"), &leases));
    blockq_worker *worker = blockq_worker_new(client, "jobs");
    blockq_job *jobs[3];
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        assert_int_equal(blockq_worker_hold(worker, leases, i, &jobs[i]), BLOCKQ_OK);
    }
    assert_int_equal(blockq_worker_hold(worker, leases, COUNT_OF(jobs), NULL), BLOCKQ_INVALID);
    blockq_reply_free(leases);

    run_command(client, "BLOCK.DELETE jobs 1");
    blockq_worker_extend(worker);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    assert_true(!blockq_job_is_lost(jobs[0]) && blockq_job_is_lost(jobs[1]));

    blockq_job_finish(jobs[0], BLOCKQ_OUTCOME_DONE);
    blockq_job_finish(jobs[1], BLOCKQ_OUTCOME_DONE);
    blockq_job_free(jobs[2]);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    assert_int_equal(blockq_job_status(jobs[0]), BLOCKQ_OK);
    assert_int_equal(blockq_job_status(jobs[1]), BLOCKQ_STALE);
    assert_int_equal(blockq_worker_count(worker, BLOCKQ_WORKER_TOTAL_LOST), 1);
    assert_queue_holds(client, "jobs", "d");
    assert_int_equal(stat_of(client, "jobs", "ready"), 1);
    blockq_job_free(jobs[0]);
    blockq_job_free(jobs[1]);
    blockq_worker_free(worker);
}

/* ---- Groups, limits and several queues ------------------------------------------------------ */

static void groups_run_beside_each_other_and_a_snooze_stops_only_its_own(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.PUSH jobs GROUP a RECORDS a0 a1 a2");
    run_command(client, "QUEUE.PUSH jobs GROUP b RECORDS b0 b1 b2");
    run_command(client, "QUEUE.PUSH jobs RECORDS plain");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 4);
    blockq_job *jobs[3] = {0};
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        blockq_job *job = NULL;
        assert_int_equal(blockq_worker_take(worker, DEADLINE_MS, &job), BLOCKQ_OK);
        const char *group = blockq_job_group(job, NULL);
        jobs[group == NULL ? 2 : group[0] - 'a'] = job;
    }
    assert_int_equal(blockq_worker_take(worker, 0, NULL), BLOCKQ_AGAIN);

    blockq_job_set_delay(jobs[0], HOUR_MS);
    finish(jobs[0], BLOCKQ_OUTCOME_RELEASE);
    finish(jobs[1], BLOCKQ_OUTCOME_DONE);
    finish(take(worker, "b1"), BLOCKQ_OUTCOME_DONE);
    finish(take(worker, "b2"), BLOCKQ_OUTCOME_DONE);
    finish(jobs[2], BLOCKQ_OUTCOME_DONE);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    assert_queue_holds(client, "jobs", "a0 a1 a2");
    assert_int_equal(stat_of(client, "jobs", "blocked-records"), 2);
    blockq_worker_free(worker);
}

static void a_cancelled_record_spoils_no_other_outcome(void **state)
{
    struct fixture *fixture = *state;
    blockq_client *client = fixture->client;
    run_command(client, "QUEUE.PUSH jobs RECORDS a b c d e");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 5);
    blockq_job *jobs[] = {take(worker, "a"), take(worker, "b"), take(worker, "c"),
                          take(worker, "d"), take(worker, "e")};
    run_command(client, "RECORD.DELETE jobs 0-0-2");

    /* Without a broker, the outcomes gather into one request. */
    fixture_kill_broker(fixture);
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        blockq_job_push(jobs[i], "next", blockq_job_record(jobs[i], NULL), 1);
        blockq_job_finish(jobs[i], BLOCKQ_OUTCOME_DONE);
    }
    fixture_start_broker(fixture, NULL);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        assert_int_equal(blockq_job_status(jobs[i]), i == 2 ? BLOCKQ_STALE : BLOCKQ_OK);
        blockq_job_free(jobs[i]);
    }
    assert_queue_holds(client, "jobs", "");
    assert_int_equal(stat_of(client, "next", "records"), 4);
    blockq_worker_free(worker);
}

static void a_record_cancelled_before_it_began_spoils_no_snooze(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs order strict");
    run_command(client, "QUEUE.PUSH jobs RECORDS a b c d");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 4);
    blockq_job *job = take(worker, "a");
    run_command(client, "RECORD.DELETE jobs 0-0-2");

    blockq_job_set_delay(job, HOUR_MS);
    finish(job, BLOCKQ_OUTCOME_RELEASE);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    assert_int_equal(stat_of(client, "jobs", "delayed-records"), 1);
    assert_int_equal(stat_of(client, "jobs", "ready-records"), 2);
    assert_int_equal(blockq_worker_count(worker, BLOCKQ_WORKER_TOTAL_LOST), 0);
    blockq_worker_free(worker);
}

static void an_ordered_lease_that_was_touched_by_others_starts_no_more(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs order strict");
    run_command(client, "QUEUE.PUSH jobs RECORDS a b c");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 3);
    blockq_job *job = take(worker, "a");
    run_command(client, "RECORD.DELETE jobs 0-0-0 0-0-1");

    finish(job, BLOCKQ_OUTCOME_DONE);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    finish(take(worker, "c"), BLOCKQ_OUTCOME_DONE);
    blockq_worker_free(worker);
}

static void a_rate_limit_does_not_make_a_worker_idle(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.SET jobs rate-limit 2 rate-window 300");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a b c");

    assert_int_equal(work(fixture, "jobs", 0, "a b c"), BLOCKQ_OK);
}

static void queues_take_turns_and_a_job_tells_where_it_is_from(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.PUSH jobs RECORDS a b");
    run_command(client, "QUEUE.PUSH other PRIORITY 3 GROUP g ENTRIES 0 c 1 trace 17 d");
    run_command(client, "RECORD.DELETE other 0-0-0");
    blockq_worker *worker = new_worker(client, BLOCKQ_WORKER_CONCURRENCY, 1);
    assert_int_equal(blockq_worker_add_queue(worker, "empty"), BLOCKQ_OK);
    assert_int_equal(blockq_worker_add_queue(worker, "other"), BLOCKQ_OK);

    blockq_job *job = take(worker, "a");
    assert_string_equal(blockq_job_queue(job), "jobs");
    assert_null(blockq_job_group(job, NULL));
    assert_null(blockq_job_attribute(job, "trace", NULL));
    assert_int_equal(blockq_worker_add_queue(worker, "late"), BLOCKQ_INVALID);
    finish(job, BLOCKQ_OUTCOME_DONE);

    job = take(worker, "d");
    assert_string_equal(blockq_job_queue(job), "other");
    assert_string_equal(blockq_job_group(job, NULL), "g");
    assert_int_equal(blockq_job_priority(job), 3);
    assert_string_equal(blockq_job_attribute(job, "trace", NULL), "17");
    finish(job, BLOCKQ_OUTCOME_DONE);
    assert_int_equal(blockq_worker_flush(worker, DEADLINE_MS), BLOCKQ_OK);
    assert_queue_holds(client, "other", "");
    blockq_worker_free(worker);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        broker_test(each_outcome_touches_its_own_record_alone),
        broker_test(a_redelivery_runs_only_what_failed),
        broker_test(strict_order_never_passes_a_failed_record),
        broker_test(in_strict_order_only_the_failed_record_is_dead_lettered),
        broker_test(a_retry_counts_a_delivery_and_a_snooze_does_not),
        broker_test(a_handler_may_ack_its_record_itself),
        broker_test(a_refused_dead_letter_is_retried),
        broker_test(the_lease_is_extended_during_a_long_record),
        broker_test(a_lost_lease_ends_its_block),
        broker_test(a_stop_releases_what_was_not_begun),
        broker_test(a_broker_that_stays_away_ends_the_run),
        broker_test(quick_handlers_run_at_once_on_large_leases),
        broker_test(a_batch_spans_blocks_and_its_jobs_can_differ),
        broker_test(an_ordered_lease_gives_one_job_at_a_time),
        broker_test(outcomes_outlast_a_restart_of_the_broker),
        broker_test(a_stop_does_not_wait_for_a_broker_that_is_away),
        broker_test(a_job_whose_result_was_refused_is_not_acked),
        broker_test(held_leases_say_what_became_of_them),
        broker_test(groups_run_beside_each_other_and_a_snooze_stops_only_its_own),
        broker_test(a_cancelled_record_spoils_no_other_outcome),
        broker_test(a_record_cancelled_before_it_began_spoils_no_snooze),
        broker_test(an_ordered_lease_that_was_touched_by_others_starts_no_more),
        broker_test(a_rate_limit_does_not_make_a_worker_idle),
        broker_test(queues_take_turns_and_a_job_tells_where_it_is_from),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
