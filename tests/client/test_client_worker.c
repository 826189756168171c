/* The worker loop against a real broker. A record's text tells the handler what to do. */
#include "common/clock.h"
#include "tests/client/helpers/fixture.h"

#define SHORT_TTL_MS 150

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
    } else if (strcmp(record, "start") == 0) {
        fixture_start_broker(fixture, NULL);
    }
}

static blockq_outcome handle(void *context, blockq_job *job)
{
    struct run_log *run_log = context;
    const char *record = blockq_job_record(job, NULL);
    buffer_format(&run_log->ran, "%s%s", run_log->ran.size == 0 ? "" : " ", record);
    act(run_log, job, record);

    bool is_first_try = blockq_lease_deliveries(blockq_job_lease(job)) == 1;
    if (strcmp(record, "bad") == 0 || (strcmp(record, "flaky") == 0 && is_first_try)) {
        blockq_job_set_reason(job, "it broke");
        return BLOCKQ_OUTCOME_RETRY;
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
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a flaky b");

    assert_int_equal(work(fixture, "jobs", 0, "a flaky b flaky"), BLOCKQ_OK);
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
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a bad stop b");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS c");

    assert_int_equal(work(fixture, "jobs", 0, "a bad stop"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "bad b | c");
    assert_int_equal(stat_of(fixture->client, "jobs", "ready"), 2);
    assert_int_equal(head_number(fixture->client, "deliveries"), 0);
}

static void a_restart_of_the_broker_repeats_no_record(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS a kill b start c");
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS d");

    assert_int_equal(work(fixture, "jobs", 0, "a kill b start c d"), BLOCKQ_OK);
    assert_queue_holds(fixture->client, "jobs", "");
}

static void a_broker_that_stays_away_ends_the_run(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS kill");
    blockq_client_set_number(fixture->client, BLOCKQ_CLIENT_RECONNECT_MS, 50);

    assert_int_equal(work(fixture, "jobs", 0, "kill"), BLOCKQ_UNREACHABLE);
}

static void a_stop_does_not_wait_for_a_broker_that_is_away(void **state)
{
    struct fixture *fixture = *state;
    run_command(fixture->client, "QUEUE.PUSH jobs RECORDS kill stop never");
    blockq_client_set_number(fixture->client, BLOCKQ_CLIENT_RECONNECT_MS, BLOCKQ_FOREVER);

    assert_int_equal(work(fixture, "jobs", 0, "kill stop"), BLOCKQ_INTERRUPTED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        broker_test(each_outcome_touches_its_own_record_alone),
        broker_test(a_redelivery_runs_only_what_failed),
        broker_test(strict_order_never_passes_a_failed_record),
        broker_test(a_refused_dead_letter_is_retried),
        broker_test(the_lease_is_extended_during_a_long_record),
        broker_test(a_lost_lease_ends_its_block),
        broker_test(a_stop_releases_what_was_not_begun),
        broker_test(a_restart_of_the_broker_repeats_no_record),
        broker_test(a_broker_that_stays_away_ends_the_run),
        broker_test(a_stop_does_not_wait_for_a_broker_that_is_away),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
