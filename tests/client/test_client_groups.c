/* Priorities, groups, attributes and ids: in the typed calls, and in the producer. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/bounds.h"
#include "common/buffer.h"
#include "tests/client/helpers/mock.h"

#define WINDOW   "%1\r\n+dedup-window\r\n:600000\r\n"
#define STORED   "%1\r\n+duplicate\r\n:0\r\n"
#define QUEUED   "+QUEUED\r\n"
#define NO_ROOM  "-EXECABORT command 2 (QUEUE.PUSH) failed: FULL no room\r\n"
#define TOO_MUCH "-EXECABORT command 2 (QUEUE.PUSH) failed: TOOBIG too much work\r\n"
#define PUSH_A_B_A                                                                                 \
    "MULTI\nQUEUE.PUSH jobs KEY k:0 GROUP a RECORDS a1 a2\nQUEUE.PUSH jobs KEY k:1 GROUP b "       \
    "RECORDS b1\nEXEC\n"

static const char *text_of(const blockq_reply *map, const char *key)
{
    return blockq_reply_bytes(blockq_reply_find(map, key), NULL);
}

static int64_t number_of(const blockq_reply *map, const char *key)
{
    return blockq_reply_integer(blockq_reply_find(map, key));
}

/* Checks that the page has one item, and what that has for the key. It frees the page. */
static void assert_lists(blockq_reply *page, const char *items, const char *key, const char *text)
{
    const blockq_reply *found = blockq_reply_find(page, items);
    assert_int_equal(blockq_reply_count(found), 1);
    assert_string_equal(text_of(blockq_reply_element(found, 0), key), text);
    blockq_reply_free(page);
}

static void a_lease_shows_what_was_pushed(void **state)
{
    blockq_client *client = client_of(state);
    blockq_options *options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_PRIORITY, 7);
    blockq_options_set_bytes(options, BLOCKQ_OPTION_GROUP, "g\0h", 3);
    blockq_options_add_pair(options, BLOCKQ_OPTION_ATTRIBUTES, "type", "text");
    const blockq_attribute trace = {"trace", "\0\1", 2};
    const blockq_entry entries[] = {{.record = {"a", 1}}, {{"b", 1}, &trace, 1}};
    assert_succeeds(client, blockq_queue_push_entries(client, "jobs", entries, 2, options, NULL));
    assert_refused(client, blockq_queue_lease_with(client, "jobs", options, NULL), BLOCKQ_INVALID,
                   "only a push");
    blockq_options_free(options);
    run_command(client, "RECORD.DELETE jobs 0-0-0");

    options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_MAX, 5);
    blockq_options_add_text(options, BLOCKQ_OPTION_OR, "empty");
    blockq_options_add_text(options, BLOCKQ_OPTION_OR, "jobs");
    blockq_reply *leases = NULL;
    assert_succeeds(client, blockq_queue_lease_with(client, "none", options, &leases));
    blockq_lease *lease = blockq_lease_new(leases, 0);
    blockq_reply_free(leases);
    blockq_options_free(options);

    size_t size = 0;
    const char *key = NULL;
    assert_string_equal(blockq_lease_queue(lease), "jobs");
    assert_int_equal(blockq_lease_priority(lease), 7);
    assert_memory_equal(blockq_lease_group(lease, &size), "g\0h", 4);
    assert_int_equal(size, 3);
    assert_memory_equal(blockq_lease_attribute(lease, 1, "trace", &size), "\0\1", 2);
    assert_int_equal(size, 2);
    assert_string_equal(blockq_lease_attribute_at(lease, 1, 1, &key, NULL), "text");
    assert_string_equal(key, "type");
    assert_null(blockq_lease_attribute_at(lease, 1, 2, &key, NULL));
    assert_null(blockq_lease_attribute(lease, 0, "type", NULL));
    blockq_lease_free(lease);
}

static void records_are_found_moved_cancelled_and_awaited(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.PUSH jobs RECORDS cat dog eel");
    blockq_options *options = blockq_options_new();
    blockq_options_set_text(options, BLOCKQ_OPTION_MATCH, "og");
    blockq_options_set_text(options, BLOCKQ_OPTION_STATE, "ready");
    blockq_reply *reply = NULL;
    assert_succeeds(client, blockq_record_list(client, "jobs", options, &reply));
    assert_lists(reply, "records", "id", "0-0-1");

    blockq_options_set_text(options, BLOCKQ_OPTION_STATE, NULL);
    blockq_options_add_text(options, BLOCKQ_OPTION_IDS, "0-0-0");
    blockq_options_add_text(options, BLOCKQ_OPTION_IDS, "0-0-1");
    assert_succeeds(client, blockq_queue_move_with(client, "jobs", "pets", options, NULL));
    assert_queue_holds(client, "pets", "dog");
    blockq_options_free(options);

    uint64_t deleted = 0;
    const char *const ids[] = {"0-0-0", "0-0-1"};
    assert_succeeds(client, blockq_record_delete(client, "jobs", ids, 2, &deleted));
    assert_int_equal(deleted, 1);
    assert_succeeds(client, blockq_record_info(client, "jobs", "0-0-2", &reply));
    assert_string_equal(text_of(reply, "record"), "eel");
    blockq_reply_free(reply);

    options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_WAIT_MS, 1);
    assert_succeeds(client, blockq_queue_await(client, "jobs", 0, 0, options, &reply));
    assert_int_equal(number_of(reply, "unfinished"), 1);
    blockq_reply_free(reply);
    blockq_options_free(options);
}

static void subscriptions_and_groups_are_listed(void **state)
{
    blockq_client *client = client_of(state);
    blockq_options *options = blockq_options_new();
    blockq_options_add_pair(options, BLOCKQ_OPTION_WHERE, "kind", "paid");
    blockq_options_set_text(options, BLOCKQ_OPTION_WHEN_FULL, "drop");
    assert_succeeds(client, blockq_queue_subscribe(client, "events", "jobs", options));
    blockq_options_free(options);
    run_command(client, "QUEUE.PUSH events GROUP g ENTRIES 1 kind paid a 0 b 1 kind paid c");
    run_command(client, "QUEUE.PUSH jobs GROUP h RECORDS d");
    assert_queue_holds(client, "jobs", "a c | d");

    blockq_reply *page = NULL;
    assert_succeeds(client, blockq_queue_subscribers(client, "events", NULL, &page));
    assert_lists(page, "subscribers", "when-full", "drop");
    uint64_t removed = 0;
    assert_succeeds(client, blockq_queue_unsubscribe(client, "events", "jobs", &removed));
    assert_int_equal(removed, 1);

    run_command(client, "QUEUE.LEASE jobs");
    options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_BLOCKED, 1);
    assert_succeeds(client, blockq_queue_groups(client, "jobs", options, &page));
    assert_lists(page, "groups", "group", "g");
    blockq_options_free(options);
}

static void note_id(void *ids, uint64_t position, const char *id)
{
    buffer_format(ids, "%" PRIu64 "=%s ", position, id);
}

static blockq_producer *steady_producer(blockq_client *client, const char *key)
{
    blockq_producer *producer = blockq_producer_new(client, "jobs");
    blockq_producer_set_number(producer, BLOCKQ_PRODUCER_LINGER_MS, BLOCKQ_FOREVER);
    blockq_producer_set_number(producer, BLOCKQ_PRODUCER_BLOCK_RECORDS, BLOCK_RECORDS_MAX);
    if (key != NULL) {
        blockq_producer_set_key(producer, key);
    }
    return producer;
}

/* A word's first letter is its group, or with "-" none. A "!" after it gives it a priority. */
static void add_words(blockq_producer *producer, const char *words)
{
    blockq_options *options = blockq_options_new();
    while (*words != '\0') {
        size_t size = strcspn(words, " ");
        bool has_group = words[0] != '-';
        blockq_options_set_bytes(options, BLOCKQ_OPTION_GROUP, has_group ? words : NULL, has_group);
        blockq_options_set_number(options, BLOCKQ_OPTION_PRIORITY, words[size - 1] == '!');
        assert_int_equal(blockq_producer_add_with(producer, words, size, options), BLOCKQ_OK);
        words += size + strspn(words + size, " ");
    }
    blockq_options_free(options);
}

static void finish(blockq_producer *producer)
{
    blockq_status status = blockq_producer_flush(producer);
    check_outcome(status, blockq_producer_message(producer), BLOCKQ_OK, "", __FILE__, __LINE__);
    blockq_producer_free(producer);
}

static void interleaved_groups_share_blocks_and_a_rerun_tells_the_same_ids(void **state)
{
    blockq_client *client = client_of(state);
    for (uint64_t run = 0; run < 2; run++) {
        struct buffer ids = {0};
        blockq_producer *producer = steady_producer(client, "k");
        blockq_producer_on_stored(producer, note_id, &ids);
        add_words(producer, "a1 b1 -1 a2 -2! a3! b2 -3 a4 -4!");
        assert_int_equal(blockq_producer_flush(producer), BLOCKQ_OK);
        assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_BLOCKS), 6);
        assert_int_equal(blockq_producer_count(producer, BLOCKQ_TOTAL_DUPLICATES), 10 * run);
        blockq_producer_free(producer);

        assert_queue_holds(client, "jobs", "a1 a2 | b1 b2 | -1 -3 | -2! -4! | a3! | a4");
        assert_string_equal(ids.data, "0=0-0-0 1=0-1-0 2=0-2-0 3=0-0-1 4=0-3-0 5=0-4-0 6=0-1-1 "
                                      "7=0-2-1 8=0-5-0 9=0-3-1 ");
        buffer_free(&ids);
    }
}

static void strict_order_is_kept_across_groups(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "QUEUE.SET jobs order strict");
    blockq_producer *producer = steady_producer(client, NULL);
    add_words(producer, "a1 b1 b2 a2");
    finish(producer);
    assert_queue_holds(client, "jobs", "a1 | b1 b2 | a2");
}

static void more_groups_than_a_transaction_takes(void **state)
{
    blockq_client *client = client_of(state);
    blockq_producer *producer = steady_producer(client, NULL);
    blockq_options *options = blockq_options_new();
    for (uint64_t group = 0; group < 2500; group++) {
        blockq_options_set_number(options, BLOCKQ_OPTION_GROUP, group);
        assert_int_equal(blockq_producer_add_with(producer, "x", 1, options), BLOCKQ_OK);
    }
    blockq_options_free(options);
    finish(producer);
    assert_int_equal(stat_of(client, "jobs", "ready"), 2500);
}

static void attributes_count_in_a_blocks_bytes_and_words(void **state)
{
    blockq_client *client = client_of(state);
    blockq_options *options = blockq_options_new();
    blockq_options_add_pair(options, BLOCKQ_OPTION_ATTRIBUTES, "0", "v");
    blockq_producer *producer = steady_producer(client, NULL);
    blockq_producer_set_number(producer, BLOCKQ_PRODUCER_BLOCK_BYTES, 10);
    blockq_producer_add(producer, "a", 1);
    blockq_producer_add_with(producer, "b", 1, options);
    blockq_producer_add_with(producer, "c", 1, options);
    finish(producer);
    assert_queue_holds(client, "jobs", "a b | c");

    for (int i = 1; i < ATTRIBUTES_MAX; i++) {
        blockq_options_add_pair(options, BLOCKQ_OPTION_ATTRIBUTES, (char[]){(char)('0' + i), 0},
                                "");
    }
    producer = steady_producer(client, NULL);
    for (size_t words = 0; words <= REQUEST_ARGUMENTS_MAX; words += 2 * ATTRIBUTES_MAX + 2) {
        assert_int_equal(blockq_producer_add_with(producer, "", 0, options), BLOCKQ_OK);
    }
    finish(producer);
    assert_int_equal(stat_of(client, "jobs", "ready"), 4);
    blockq_options_free(options);
}

static void a_bad_option_refuses_only_its_record(void **state)
{
    static const struct {
        blockq_option option;
        const char *value;
        const char *message;
    } CASES[] = {
        {BLOCKQ_OPTION_PRIORITY, "256", "from 0 to 255"},
        {BLOCKQ_OPTION_GROUP, "", "1 to 256 bytes"},
        {BLOCKQ_OPTION_DELAY_MS, "1", "a record's options are"},
    };
    blockq_producer *producer = steady_producer(client_of(state), NULL);
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        blockq_options *options = blockq_options_new();
        blockq_options_set_text(options, CASES[i].option, CASES[i].value);
        assert_int_equal(blockq_producer_add_with(producer, "x", 1, options), BLOCKQ_INVALID);
        assert_non_null(strstr(blockq_producer_message(producer), CASES[i].message));
        blockq_options_free(options);
    }
    add_words(producer, "a1");
    finish(producer);
    assert_queue_holds(client_of(state), "jobs", "a1");
}

static void a_resent_transaction_that_is_refused_is_handed_back_in_order(void **state)
{
    static const struct step SCRIPT[] = {
        {.reply = WINDOW},
        {0},
        {0},
        {0},
        {.hangs_up = true},
        {0},
        {0},
        {0},
        {.reply = "+OK\r\n" QUEUED QUEUED NO_ROOM},
    };
    struct mock *mock = mock_start(client_of(state), SCRIPT, COUNT_OF(SCRIPT));
    blockq_producer *producer = steady_producer(client_of(state), "k");
    add_words(producer, "a1 b1 a2");
    assert_int_equal(blockq_producer_flush(producer), BLOCKQ_FULL);
    assert_string_equal(blockq_producer_message(producer), "no room");

    for (const char *expected = "a1b1a2"; *expected != '\0'; expected += 2) {
        assert_memory_equal(blockq_producer_take_unsent(producer, NULL), expected, 2);
        assert_memory_equal(blockq_producer_taken_group(producer, NULL), expected, 1);
    }
    assert_null(blockq_producer_take_unsent(producer, NULL));
    blockq_producer_free(producer);
    mock_finish(mock, "HELLO\nQUEUE.GET jobs\n" PUSH_A_B_A "HELLO\n" PUSH_A_B_A);
}

static void a_transaction_that_is_too_much_work_is_halved(void **state)
{
    static const struct step SCRIPT[] = {
        {.reply = WINDOW},
        {0},
        {0},
        {0},
        {.reply = "+OK\r\n" QUEUED QUEUED TOO_MUCH},
        {.reply = STORED},
        {.reply = STORED},
    };
    struct mock *mock = mock_start(client_of(state), SCRIPT, COUNT_OF(SCRIPT));
    blockq_producer *producer = steady_producer(client_of(state), NULL);
    add_words(producer, "a1 b1");
    finish(producer);

    struct buffer heard = mock_stop(mock);
    assert_true(slice_ends_with(buffer_slice(&heard), slice_of(":0 GROUP b RECORDS b1\n")));
    buffer_free(&heard);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        broker_test(a_lease_shows_what_was_pushed),
        broker_test(records_are_found_moved_cancelled_and_awaited),
        broker_test(subscriptions_and_groups_are_listed),
        broker_test(interleaved_groups_share_blocks_and_a_rerun_tells_the_same_ids),
        broker_test(strict_order_is_kept_across_groups),
        broker_test(more_groups_than_a_transaction_takes),
        broker_test(attributes_count_in_a_blocks_bytes_and_words),
        broker_test(a_bad_option_refuses_only_its_record),
        bare_test(a_resent_transaction_that_is_refused_is_handed_back_in_order),
        bare_test(a_transaction_that_is_too_much_work_is_halved),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
