/* The producer: packing against a real broker, and order after failures against a mock. */
#include <stdlib.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"
#include "tests/client/helpers/mock.h"

#define LONG_WINDOW "%1\r\n+dedup-window\r\n:600000\r\n"
#define NO_WINDOW   "%1\r\n+dedup-window\r\n:0\r\n"
#define STORED      "%1\r\n+duplicate\r\n:0\r\n"
#define FORGOTTEN   "-CONFLICT no such key\r\n"

/* How each of the mock's conversations begins. */
#define OPENING "HELLO\nQUEUE.GET jobs\nQUEUE.PUSH jobs KEY k:0 RECORDS a\n"
#define PUSH_B  "QUEUE.PUSH jobs KEY k:1 RECORDS b\n"
#define PUSH_C  "QUEUE.PUSH jobs KEY k:2 AFTER k:1 RECORDS c\n"

#define assert_flush(producer, expected, words)                                                    \
    check_outcome(blockq_producer_flush(producer), blockq_producer_message(producer), expected,    \
                  words, __FILE__, __LINE__)

static void set(blockq_producer *producer, blockq_producer_number setting, uint64_t number)
{
    assert_int_equal(blockq_producer_set_number(producer, setting, number), BLOCKQ_OK);
}

/* Its blocks do not depend on timing. */
static blockq_producer *steady_producer(blockq_client *client, uint64_t block_records)
{
    blockq_producer *producer = blockq_producer_new(client, "jobs");
    set(producer, BLOCKQ_PRODUCER_LINGER_MS, BLOCKQ_FOREVER);
    set(producer, BLOCKQ_PRODUCER_BLOCK_RECORDS, block_records);
    return producer;
}

/* A failure is left for the flush to report. */
static void add_words(blockq_producer *producer, const char *words)
{
    while (*words != '\0') {
        size_t size = strcspn(words, " ");
        blockq_producer_add(producer, words, size);
        words += size + strspn(words + size, " ");
    }
}

static void add_numbers(blockq_producer *producer, uint64_t first, uint64_t end)
{
    for (uint64_t number = first; number < end; number++) {
        char digits[NUMBER_DIGITS_MAX];
        struct slice text = text_from_number(number, digits);
        assert_int_equal(blockq_producer_add(producer, text.data, text.size), BLOCKQ_OK);
    }
}

static void assert_queue_counts_to(blockq_client *client, uint64_t end)
{
    assert_int_equal(stat_of(client, "jobs", "records"), end);

    blockq_reply *blocks = NULL;
    assert_succeeds(client, blockq_queue_peek(client, "jobs", REPLY_COUNT_MAX, &blocks));
    uint64_t next = 0;
    for (size_t i = 0; i < blockq_reply_count(blocks); i++) {
        const blockq_reply *records = blockq_reply_find(blockq_reply_element(blocks, i), "records");
        for (size_t j = 0; j < blockq_reply_count(records); j++) {
            assert_int_equal(blockq_reply_integer(blockq_reply_element(records, j)), next++);
        }
    }
    assert_int_equal(next, end);
    blockq_reply_free(blocks);
}

static void finish(blockq_producer *producer, uint64_t confirmed, uint64_t in_doubt)
{
    assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_CONFIRMED), confirmed);
    assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_IN_DOUBT), in_doubt);
    blockq_producer_free(producer);
}

static void blocks_start_small_and_grow(void **state)
{
    blockq_client *client = client_of(state);
    blockq_producer *producer = steady_producer(client, 0);

    add_numbers(producer, 0, 100);
    assert_flush(producer, BLOCKQ_OK, "");
    assert_in_range(stat_of(client, "jobs", "ready"), 40, 60);

    add_numbers(producer, 100, 200000);
    assert_flush(producer, BLOCKQ_OK, "");
    assert_in_range(blockq_producer_count(producer, BLOCKQ_TOTAL_BLOCKS), 100, 200);
    finish(producer, 200000, 0);
    assert_queue_counts_to(client, 200000);
}

static void a_block_ends_at_its_count_or_size_and_splits_no_record(void **state)
{
    blockq_client *client = client_of(state);
    blockq_producer *producer = steady_producer(client, 3);
    set(producer, BLOCKQ_PRODUCER_BLOCK_BYTES, 6);

    add_words(producer, "a b c d eeee ff oversized g");
    assert_flush(producer, BLOCKQ_OK, "");
    assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_BYTES), 20);
    finish(producer, 8, 0);
    assert_queue_holds(client, "jobs", "a b c | d eeee | ff | oversized | g");
}

static void the_largest_record_fits_and_a_larger_is_refused(void **state)
{
    blockq_client *client = client_of(state);
    blockq_producer *producer = blockq_producer_new(client, "jobs");
    char *bytes = calloc(1, BLOCK_BYTES_MAX + 1);
    bytes[BLOCK_BYTES_MAX - 1] = 'z';

    assert_int_equal(blockq_producer_add(producer, bytes, BLOCK_BYTES_MAX + 1), BLOCKQ_TOOBIG);
    assert_int_equal(blockq_producer_add(producer, bytes, BLOCK_BYTES_MAX), BLOCKQ_OK);
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, 1, 0);

    size_t size = 0;
    blockq_lease *lease = lease_one(client, "jobs");
    const char *record = blockq_lease_record(lease, 0, &size);
    assert_true(slice_equal(slice_at(record, size), slice_at(bytes, BLOCK_BYTES_MAX)));
    blockq_lease_free(lease);
    free(bytes);
}

static void a_record_leaves_while_the_caller_is_idle(void **state)
{
    blockq_client *client = client_of(state);
    blockq_producer *producer = blockq_producer_new(client, "jobs");
    set(producer, BLOCKQ_PRODUCER_BLOCK_RECORDS, 100);

    for (int64_t added = 1; added <= 2; added++) {
        add_words(producer, "alone");
        uint64_t start_ms = clock_uptime_ms();
        while (stat_of(client, "jobs", "records") < added) {
            pause_before_deadline(start_ms);
        }
    }
    blockq_producer_free(producer);
    assert_queue_holds(client, "jobs", "alone | alone");
}

static void version_and_delay_apply_to_every_block(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "FILE.CREATE jobs");
    run_command(client, "FILE.CREATE jobs");
    blockq_producer *producer = steady_producer(client, 1);
    set(producer, BLOCKQ_PRODUCER_VERSION, 0);
    set(producer, BLOCKQ_PRODUCER_DELAY_MS, 600000);
    assert_int_equal(blockq_producer_set_number(producer, BLOCKQ_PRODUCER_BLOCK_BYTES, 0),
                     BLOCKQ_INVALID);

    add_words(producer, "a b");
    assert_int_equal(blockq_producer_set_key(producer, "late"), BLOCKQ_INVALID);
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, 2, 0);
    assert_int_equal(stat_of(client, "jobs", "delayed"), 2);
    run_command(client, "FILE.DELETE jobs VERSION 0");
    assert_queue_holds(client, "jobs", "");
}

static void a_refused_block_stops_those_behind_it(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs max-bytes 6");
    blockq_producer *producer = steady_producer(client, 1);

    add_words(producer, "a b oversized c d");
    assert_flush(producer, BLOCKQ_FULL, "");
    assert_int_equal(blockq_producer_add(producer, "e", 1), BLOCKQ_FULL);
    finish(producer, 2, 0);
    assert_queue_holds(client, "jobs", "a | b");
}

static void a_killed_broker_loses_and_doubles_nothing(void **state)
{
    struct fixture *fixture = *state;
    enum {
        ROUNDS = 3,
        ROUND_RECORDS = 20000
    };
    blockq_producer *producer = steady_producer(fixture->client, 100);

    for (uint64_t round = 0; round < ROUNDS; round++) {
        add_numbers(producer, round * ROUND_RECORDS, (round + 1) * ROUND_RECORDS);
        fixture_kill_broker(fixture);
        fixture_start_broker(fixture, NULL);
    }
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, (uint64_t)ROUNDS * ROUND_RECORDS, 0);
    assert_queue_counts_to(fixture->client, (uint64_t)ROUNDS * ROUND_RECORDS);
}

static void a_queue_without_a_dedup_window_is_filled_in_order(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs dedup-window 0");
    blockq_producer *producer = steady_producer(client, 10);

    add_numbers(producer, 0, 500);
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, 500, 0);
    assert_queue_counts_to(client, 500);
}

static blockq_producer *keyed_run(blockq_client *client, const char *words)
{
    blockq_producer *producer = steady_producer(client, 1);
    assert_int_equal(blockq_producer_set_key(producer, "k"), BLOCKQ_OK);
    add_words(producer, words);
    return producer;
}

static void a_rerun_stores_only_what_is_new(void **state)
{
    blockq_client *client = client_of(state);
    blockq_producer *producer = keyed_run(client, "a b");
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, 2, 0);

    producer = keyed_run(client, "a b c");
    assert_flush(producer, BLOCKQ_OK, "");
    assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_DUPLICATES), 2);
    finish(producer, 3, 0);

    producer = keyed_run(client, "a b changed d");
    assert_flush(producer, BLOCKQ_CONFLICT, "");
    finish(producer, 2, 0);
    assert_queue_holds(client, "jobs", "a | b | c");
}

static void blocks_whose_answers_are_lost_are_resent_unchanged(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = LONG_WINDOW}, {.reply = STORED}, {0},
        {.hangs_up = true},     {.reply = STORED}, {.reply = STORED},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_producer *producer = keyed_run(client, "a b c");
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, 3, 0);
    mock_finish(mock, OPENING PUSH_B PUSH_C "HELLO\n" PUSH_B PUSH_C);
}

static void a_forgotten_key_is_no_conflict(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = LONG_WINDOW},      {.reply = STORED}, {0},
        {.reply = STORED FORGOTTEN}, {.reply = STORED},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_producer *producer = keyed_run(client, "a b c");
    assert_flush(producer, BLOCKQ_OK, "");
    finish(producer, 3, 0);
    mock_finish(mock, OPENING PUSH_B PUSH_C "QUEUE.PUSH jobs KEY k:2 RECORDS c\n");
}

static void a_block_that_no_key_protects_is_left_in_doubt(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = NO_WINDOW}, {.reply = STORED}, {.hangs_up = true}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_producer *producer = keyed_run(client, "a b c");
    assert_flush(producer, BLOCKQ_IN_DOUBT, "lost the connection");
    finish(producer, 1, 1);
    mock_finish(mock, OPENING PUSH_B);
}

static void an_interruption_leaves_the_unanswered_in_doubt(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.reply = LONG_WINDOW}, {.reply = STORED}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_producer *producer = keyed_run(client, "a b c");
    mock_await(mock, 4);
    blockq_producer_interrupt(producer);
    assert_flush(producer, BLOCKQ_INTERRUPTED, "interrupted");
    finish(producer, 1, 2);
    mock_finish(mock, OPENING PUSH_B PUSH_C);
}

static void without_a_broker_it_fills_up_and_then_fails(void **state)
{
    blockq_client *client = client_of(state);
    blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, 100);
    blockq_producer *producer = steady_producer(client, 1);

    blockq_status status = BLOCKQ_OK;
    for (size_t i = 0; i <= 64 && status == BLOCKQ_OK; i++) {
        status = blockq_producer_add(producer, "r", 1);
    }
    assert_int_equal(status, BLOCKQ_UNREACHABLE);
    finish(producer, 0, 0);
}

static void a_small_buffer_fills_up_sooner(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.reply = LONG_WINDOW}, {.reply = "-NOPERM no\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    blockq_producer *producer = steady_producer(client, 1);
    assert_int_equal(blockq_producer_set_number(producer, BLOCKQ_PRODUCER_BUFFER_BYTES, 0),
                     BLOCKQ_INVALID);
    set(producer, BLOCKQ_PRODUCER_BUFFER_BYTES, 1);

    /* The second record waits for the outcome of the first. */
    assert_int_equal(blockq_producer_add(producer, "a", 1), BLOCKQ_OK);
    assert_int_equal(blockq_producer_add(producer, "b", 1), BLOCKQ_NOPERM);
    finish(producer, 0, 0);
    mock_finish(mock, NULL);
}

static void assert_takes(blockq_producer *producer,
                         const char *(*take)(blockq_producer *, size_t *), const char *expected)
{
    struct buffer words = {0};
    size_t size = 0;
    const char *record = NULL;
    while ((record = take(producer, &size)) != NULL) {
        buffer_format(&words, "%.*s,", (int)size, record);
    }
    assert_string_equal(words.size > 0 ? words.data : "", expected);
    buffer_free(&words);
}

static void a_failed_producer_hands_back_what_is_not_stored(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.reply = LONG_WINDOW}, {.reply = STORED}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    blockq_producer *producer = steady_producer(client, 2);
    assert_int_equal(blockq_producer_set_key(producer, "k"), BLOCKQ_OK);

    add_words(producer, "a b c d");
    assert_int_equal(blockq_producer_add(producer, NULL, 0), BLOCKQ_OK);
    mock_await(mock, 3);
    assert_takes(producer, blockq_producer_take_unconfirmed, "");

    blockq_producer_interrupt(producer);
    assert_int_equal(blockq_producer_flush(producer), BLOCKQ_INTERRUPTED);
    assert_takes(producer, blockq_producer_take_unconfirmed, "c,d,,");
    assert_takes(producer, blockq_producer_take_unconfirmed, "");
    finish(producer, 2, 2);
    mock_finish(mock, "HELLO\nQUEUE.GET jobs\nQUEUE.PUSH jobs KEY k:0 RECORDS a b\n"
                      "QUEUE.PUSH jobs KEY k:2 RECORDS c d\n");
}

static void records_in_doubt_are_told_from_those_never_sent(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.reply = NO_WINDOW}, {.reply = STORED}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_producer *producer = keyed_run(client, "a b c d");
    mock_await(mock, 3);
    blockq_producer_interrupt(producer);
    assert_flush(producer, BLOCKQ_INTERRUPTED, "interrupted");
    assert_takes(producer, blockq_producer_take_unsent, "c,d,");
    assert_takes(producer, blockq_producer_take_in_doubt, "b,");
    assert_takes(producer, blockq_producer_take_unconfirmed, "");
    finish(producer, 1, 1);
    mock_finish(mock, OPENING PUSH_B);
}

static void a_wait_for_room_stores_what_fits_and_ends_at_its_limit(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs max-bytes 2");
    blockq_producer *producer = steady_producer(client, 4);
    set(producer, BLOCKQ_PRODUCER_FULL_WAIT_MS, 200);

    add_words(producer, "a b c d");
    assert_flush(producer, BLOCKQ_FULL, "max-bytes");
    assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_FULL_WAITS), 2);
    assert_takes(producer, blockq_producer_take_unconfirmed, "c,d,");
    finish(producer, 2, 0);
    assert_queue_holds(client, "jobs", "a b");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        broker_test(blocks_start_small_and_grow),
        broker_test(a_block_ends_at_its_count_or_size_and_splits_no_record),
        broker_test(the_largest_record_fits_and_a_larger_is_refused),
        broker_test(a_record_leaves_while_the_caller_is_idle),
        broker_test(version_and_delay_apply_to_every_block),
        broker_test(a_refused_block_stops_those_behind_it),
        broker_test(a_killed_broker_loses_and_doubles_nothing),
        broker_test(a_queue_without_a_dedup_window_is_filled_in_order),
        broker_test(a_rerun_stores_only_what_is_new),
        broker_test(a_wait_for_room_stores_what_fits_and_ends_at_its_limit),
        bare_test(a_failed_producer_hands_back_what_is_not_stored),
        bare_test(records_in_doubt_are_told_from_those_never_sent),
        bare_test(blocks_whose_answers_are_lost_are_resent_unchanged),
        bare_test(a_forgotten_key_is_no_conflict),
        bare_test(a_block_that_no_key_protects_is_left_in_doubt),
        bare_test(a_small_buffer_fills_up_sooner),
        bare_test(an_interruption_leaves_the_unanswered_in_doubt),
        bare_test(without_a_broker_it_fills_up_and_then_fails),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
