/* The load driver, against a queue in memory that can be told to misbehave. */

#include <pthread.h>

#include "common/buffer.h"
#include "common/text.h"
#include "tests/helpers/check.h"
#include "tools/bench/driver.h"
#include "tools/bench/latency.h"

#define RECORD_BYTES  ((size_t)32)
#define PUSH_RECORDS  ((size_t)3)
#define WINDOW_MS     5
#define FAULTY_RECORD 1

enum fault {
    FAULT_NONE,
    FAULT_LOSE,
    FAULT_DOUBLE,
    FAULT_CHANGE_BODY,
    FAULT_CHANGE_SERIAL,
    FAULT_CUT,
    FAULT_REFUSE,
};

struct fake {
    pthread_mutex_t lock;
    enum fault fault;
    struct buffer records;
    size_t delivered;
};

static enum status fake_open(const struct target *target, void *connection, struct error *error)
{
    (void)error;
    *(struct fake **)connection = target->server;
    return STATUS_OK;
}

static enum status fake_push(void *connection, const char *records, struct error *error)
{
    struct fake *fake = *(struct fake **)connection;
    if (fake->fault == FAULT_REFUSE) {
        return error_set(error, STATUS_FULL, "no room");
    }
    pthread_mutex_lock(&fake->lock);
    buffer_append(&fake->records, records, PUSH_RECORDS * RECORD_BYTES);
    pthread_mutex_unlock(&fake->lock);
    return STATUS_OK;
}

static void deliver(struct checker *checker, char *record, enum fault fault)
{
    if (fault == FAULT_CHANGE_BODY) {
        record[RECORD_BYTES - 1] ^= 1;
    }
    if (fault == FAULT_CHANGE_SERIAL) {
        record[sizeof(uint64_t) - 1] ^= 1;
    }
    if (fault == FAULT_DOUBLE) {
        checker_receive(checker, slice_at(record, RECORD_BYTES));
    }
    if (fault != FAULT_LOSE) {
        checker_receive(checker, slice_at(record, RECORD_BYTES - (fault == FAULT_CUT)));
    }
}

static enum status fake_take(void *connection, struct checker *checker, size_t *taken,
                             struct error *error)
{
    (void)error;
    struct fake *fake = *(struct fake **)connection;
    pthread_mutex_lock(&fake->lock);
    if (fake->delivered < fake->records.size / RECORD_BYTES) {
        deliver(checker, fake->records.data + fake->delivered * RECORD_BYTES,
                fake->delivered == FAULTY_RECORD ? fake->fault : FAULT_NONE);
        fake->delivered++;
        (*taken)++;
    }
    pthread_mutex_unlock(&fake->lock);
    return STATUS_OK;
}

static void fake_close(void *connection)
{
    (void)connection;
}

static const struct backend FAKE_BACKEND = {
    .connection_size = sizeof(struct fake *),
    .open = fake_open,
    .push = fake_push,
    .take = fake_take,
    .close = fake_close,
};

static enum status run_with(enum fault fault, size_t workers, struct error *error)
{
    struct fake fake = {.lock = PTHREAD_MUTEX_INITIALIZER, .fault = fault};
    struct load load = {
        .producers = 2,
        .workers = workers,
        .records = PUSH_RECORDS,
        .record_bytes = RECORD_BYTES,
        .window_ms = WINDOW_MS,
    };
    struct driver_config config = {
        .target = {.backend = &FAKE_BACKEND, .server = &fake, .load = load}};

    struct measurement measurement;
    enum status status = driver_run(&config, &measurement, error);
    if (status == STATUS_OK) {
        assert_int_equal(measurement.checked_records, fake.delivered);
    }
    buffer_free(&fake.records);
    return status;
}

static void a_correct_queue_passes(void **state)
{
    (void)state;
    struct error error;
    assert_ok(run_with(FAULT_NONE, 2, &error), &error);
    assert_ok(run_with(FAULT_NONE, 0, &error), &error);
}

static void one_bad_record_fails_the_run(void **state)
{
    (void)state;
    static const struct {
        enum fault fault;
        const char *words;
    } CASES[] = {
        {FAULT_LOSE, "failed: 1 of"},     {FAULT_DOUBLE, "twice"}, {FAULT_CHANGE_BODY, "damaged"},
        {FAULT_CHANGE_SERIAL, "damaged"}, {FAULT_CUT, "damaged"},
    };
    struct error error;
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        assert_fails(run_with(CASES[i].fault, 2, &error), &error, STATUS_CORRUPT, CASES[i].words);
        assert_fails(run_with(CASES[i].fault, 0, &error), &error, STATUS_CORRUPT, CASES[i].words);
    }
}

static void a_refusal_is_reported_as_such(void **state)
{
    (void)state;
    struct error error;
    assert_fails(run_with(FAULT_REFUSE, 2, &error), &error, STATUS_FULL, "no room");
}

#define TEXT_RECORDS 5000

static void text_records_are_plain_and_checked(void **state)
{
    (void)state;
    struct error error;
    struct checker *checker = NULL;
    char record[RECORD_BYTES];
    assert_ok(checker_new(RECORD_BYTES, true, &checker, &error), &error);
    for (size_t i = 0; i < TEXT_RECORDS; i++) {
        assert_ok(checker_issue(checker, record, 1, &error), &error);
        assert_true(text_is_made_of(slice_at(record, RECORD_BYTES), "-_"));
        deliver(checker, record, FAULT_NONE);
    }
    assert_ok(checker_result(checker, &error), &error);

    deliver(checker, record, FAULT_NONE);
    assert_fails(checker_result(checker, &error), &error, STATUS_CORRUPT, "twice");
    deliver(checker, record, FAULT_CHANGE_SERIAL);
    assert_fails(checker_result(checker, &error), &error, STATUS_CORRUPT, "damaged");
    checker_free(checker);
}

static void percentiles_are_close_and_never_low(void **state)
{
    (void)state;
    struct latency all = {0};
    struct latency slow = {0};
    assert_int_equal(latency_percentile_us(&all, 99), 0);

    for (uint64_t i = 1; i <= 50; i++) {
        latency_add(&all, i);
        latency_add(&slow, i * 1000);
    }
    latency_merge(&all, &slow);
    assert_int_equal(latency_percentile_us(&all, 50), 50);
    assert_in_range(latency_percentile_us(&all, 99), 49000, 49000 + 49000 / LATENCY_STEPS);
    assert_in_range(latency_percentile_us(&all, 99.9), 50000, 50000 + 50000 / LATENCY_STEPS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_correct_queue_passes),
        cmocka_unit_test(one_bad_record_fails_the_run),
        cmocka_unit_test(a_refusal_is_reported_as_such),
        cmocka_unit_test(text_records_are_plain_and_checked),
        cmocka_unit_test(percentiles_are_close_and_never_low),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
