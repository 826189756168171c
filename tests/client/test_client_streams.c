/* Writers and readers, against a real broker. */
#include <signal.h>
#include <sys/wait.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "tests/client/helpers/fixture.h"

#define assert_writer(writer, status, expected, words)                                             \
    check_outcome(status, blockq_writer_message(writer), expected, words, __FILE__, __LINE__)
#define assert_reader(reader, status, expected, words)                                             \
    check_outcome(status, blockq_reader_message(reader), expected, words, __FILE__, __LINE__)

static blockq_writer *new_writer(const blockq_client *client, blockq_mode mode, size_t block_bytes)
{
    blockq_writer *writer = blockq_writer_new(client, "f");
    blockq_writer_set_number(writer, BLOCKQ_WRITER_MODE, mode);
    blockq_writer_set_number(writer, BLOCKQ_WRITER_BLOCK_BYTES, block_bytes);
    return writer;
}

static void write_text(blockq_writer *writer, const char *text)
{
    assert_writer(writer, blockq_writer_write(writer, text, strlen(text)), BLOCKQ_OK, "");
}

static void finish(blockq_writer *writer)
{
    assert_writer(writer, blockq_writer_finish(writer), BLOCKQ_OK, "");
    blockq_writer_free(writer);
}

static void store(const blockq_client *client, const char *text, size_t block_bytes)
{
    blockq_writer *writer = new_writer(client, BLOCKQ_MODE_REPLACE, block_bytes);
    write_text(writer, text);
    finish(writer);
}

static void assert_next(blockq_reader *reader, const char *expected)
{
    struct slice piece;
    assert_reader(reader, blockq_reader_read(reader, &piece.data, &piece.size), BLOCKQ_OK, "");
    assert_slice_equal(piece, slice_of(expected));
}

/* Reads on to the end, and frees the reader. */
static void assert_rest(blockq_reader *reader, const char *expected)
{
    struct buffer all = {0};
    struct slice piece;
    do {
        assert_reader(reader, blockq_reader_read(reader, &piece.data, &piece.size), BLOCKQ_OK, "");
        buffer_append(&all, piece.data, piece.size);
    } while (piece.size > 0);
    assert_slice_equal(buffer_slice(&all), slice_of(expected));
    buffer_free(&all);
    blockq_reader_free(reader);
}

static size_t count_items(blockq_client *client, const char *line, const char *items)
{
    blockq_reply *page = NULL;
    assert_succeeds(client, blockq_client_call(client, request_of(line), &page));
    size_t count = blockq_reply_count(blockq_reply_find(page, items));
    blockq_reply_free(page);
    return count;
}

static void blocks_fill_to_the_zones_size_and_a_flush_ends_one(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "ZONE.SET f block-size 4096");
    static const char BYTES_TO_WRITE[5000];

    blockq_writer *writer = blockq_writer_new(client, "f");
    write_text(writer, "ab");
    assert_writer(writer, blockq_writer_flush(writer), BLOCKQ_OK, "");
    assert_writer(writer, blockq_writer_flush(writer), BLOCKQ_OK, "");
    assert_int_equal(blockq_writer_blocks(writer), 1);
    blockq_writer_write(writer, BYTES_TO_WRITE, sizeof BYTES_TO_WRITE);
    assert_writer(writer, blockq_writer_finish(writer), BLOCKQ_OK, "");
    assert_int_equal(blockq_writer_blocks(writer), 3);
    assert_int_equal(blockq_writer_bytes(writer), 5002);
    assert_writer(writer, blockq_writer_write(writer, "x", 1), BLOCKQ_INVALID, "is finished");
    blockq_writer_free(writer);

    store(client, "", 4);
    assert_int_equal(count_items(client, "BLOCK.LIST f", "blocks"), 1);
    assert_rest(blockq_reader_new(client, "f"), "");
}

static void lines_stay_whole_however_long_and_across_a_flush(void **state)
{
    blockq_client *client = client_of(state);
    blockq_writer *writer = new_writer(client, BLOCKQ_MODE_APPEND, 6);
    blockq_writer_set_number(writer, BLOCKQ_WRITER_LINES, 1);
    write_text(writer, "a\nb\ncd\nlonger-tha");
    write_text(writer, "n-6\ne\nf");
    assert_writer(writer, blockq_writer_flush(writer), BLOCKQ_OK, "");
    assert_queue_holds(client, "f", "a\nb\n | cd\n | longer-than-6\n | e\n");

    write_text(writer, "g\nh");
    finish(writer);
    assert_queue_holds(client, "f", "a\nb\n | cd\n | longer-than-6\n | e\n | fg\nh");
}

static void a_new_version_shows_only_when_finished_and_one_racer_wins(void **state)
{
    blockq_client *client = client_of(state);
    store(client, "old", 2);

    blockq_writer *racers[] = {new_writer(client, BLOCKQ_MODE_REPLACE, 2),
                               new_writer(client, BLOCKQ_MODE_REPLACE, 2)};
    for (size_t i = 0; i < COUNT_OF(racers); i++) {
        blockq_writer_set_number(racers[i], BLOCKQ_WRITER_IF_VERSION, 0);
        write_text(racers[i], i == 0 ? "loser" : "winner");
        blockq_writer_flush(racers[i]);
    }
    assert_rest(blockq_reader_new(client, "f"), "old");

    finish(racers[1]);
    assert_writer(racers[0], blockq_writer_finish(racers[0]), BLOCKQ_CONFLICT, "");
    assert_int_equal(count_items(client, "FILE.VERSIONS f STAGED", "versions"), 3);
    blockq_writer_free(racers[0]);
    assert_int_equal(count_items(client, "FILE.VERSIONS f STAGED", "versions"), 2);
    assert_rest(blockq_reader_new(client, "f"), "winner");
}

static void a_refused_append_keeps_the_later_ones_out(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "ZONE.SET f quota 6");
    blockq_writer *writer = new_writer(client, BLOCKQ_MODE_APPEND, 4);
    blockq_writer_set_number(writer, BLOCKQ_WRITER_LINES, 1);

    /* The third block would fit. */
    blockq_writer_write(writer, "aaa\nbbb\nc\nddd\n", 14);
    assert_writer(writer, blockq_writer_finish(writer), BLOCKQ_FULL, "quota");
    assert_writer(writer, blockq_writer_flush(writer), BLOCKQ_FULL, "quota");
    assert_int_equal(blockq_writer_bytes(writer), 4);
    assert_int_equal(blockq_writer_doubt(writer), BLOCKQ_DOUBT_NONE);
    blockq_writer_free(writer);
    assert_queue_holds(client, "f", "aaa\n");
}

static void a_rerun_that_differs_may_store_the_blocks_after_the_conflict(void **state)
{
    blockq_client *client = client_of(state);
    blockq_writer *writer = new_writer(client, BLOCKQ_MODE_APPEND, 1);
    blockq_writer_set_key(writer, "k");
    write_text(writer, "ab");
    finish(writer);

    /* The broker is paused, so that all three blocks are sent before the second is refused. */
    pid_t broker = ((struct fixture *)*state)->broker;
    writer = new_writer(client, BLOCKQ_MODE_APPEND, 1);
    blockq_writer_set_key(writer, "k");
    assert_writer(writer, blockq_writer_open(writer), BLOCKQ_OK, "");
    kill(broker, SIGSTOP);
    waitpid(broker, NULL, WUNTRACED);
    write_text(writer, "aXc");
    kill(broker, SIGCONT);

    assert_writer(writer, blockq_writer_finish(writer), BLOCKQ_CONFLICT, "");
    assert_int_equal(blockq_writer_blocks(writer), 1);
    assert_int_equal(blockq_writer_doubt(writer), BLOCKQ_DOUBT_UNANSWERED);
    for (uint64_t start_ms = clock_uptime_ms(); stat_of(client, "f", "records") < 3;) {
        pause_before_deadline(start_ms);
    }
    assert_queue_holds(client, "f", "a | b | c");
    blockq_writer_free(writer);
}

static void a_reader_pins_its_snapshot_and_unpins_it(void **state)
{
    blockq_client *client = client_of(state);
    store(client, "abcdefghij", 1);
    blockq_reader *reader = blockq_reader_new(client, "f");
    assert_reader(reader, blockq_reader_open(reader), BLOCKQ_OK, "");

    run_command(client, "BLOCK.WRITE f 1 DATA X");
    run_command(client, "BLOCK.DELETE f 8");
    run_command(client, "BLOCK.APPEND f DATA Y");
    run_command(client, "ADMIN.COLLECT");
    blockq_reader *later = blockq_reader_new(client, "f");
    assert_next(later, "a");
    store(client, "new", 1);

    assert_rest(reader, "abcdefghij");
    assert_rest(later, "XcdefghjY");
    run_command(client, "ADMIN.COLLECT");
    assert_int_equal(count_items(client, "FILE.VERSIONS f", "versions"), 1);
}

static void a_range_of_blocks_or_bytes_is_read(void **state)
{
    blockq_client *client = client_of(state);
    store(client, "abcdefghijkl", 3);
    static const struct {
        uint64_t from, to, offset, length;
        const char *expected;
    } CASES[] = {
        {1, 3, 0, 99, "defghi"}, {0, 9, 4, 6, "efghij"}, {1, 9, 3, 1, "g"},
        {0, 9, 12, 5, ""},       {2, 2, 0, 9, ""},       {0, 9, 0, 0, ""},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        blockq_reader *reader = blockq_reader_new(client, "f");
        blockq_reader_set_number(reader, BLOCKQ_READER_FROM, CASES[i].from);
        blockq_reader_set_number(reader, BLOCKQ_READER_TO, CASES[i].to);
        blockq_reader_set_number(reader, BLOCKQ_READER_OFFSET, CASES[i].offset);
        blockq_reader_set_number(reader, BLOCKQ_READER_LENGTH, CASES[i].length);
        assert_rest(reader, CASES[i].expected);
    }
}

static void a_reader_that_follows_is_told_what_it_missed(void **state)
{
    blockq_client *client = client_of(state);
    store(client, "a", 1);
    blockq_reader *reader = blockq_reader_new(client, "f");
    blockq_reader_set_number(reader, BLOCKQ_READER_FOLLOW, 1);
    assert_next(reader, "a");
    blockq_reader_interrupt(reader);
    assert_reader(reader, blockq_reader_read(reader, NULL, NULL), BLOCKQ_INTERRUPTED, "");

    blockq_request *transaction = blockq_transaction_new();
    blockq_transaction_add(transaction, request_of("BLOCK.APPEND f DATA b"));
    blockq_transaction_add(transaction, request_of("BLOCK.APPEND f DATA c"));
    blockq_transaction_add(transaction, request_of("BLOCK.DELETE f 1"));
    assert_succeeds(client, blockq_client_call(client, transaction, NULL));
    assert_reader(reader, blockq_reader_read(reader, NULL, NULL), BLOCKQ_GAP, "blocks 1 to 1 ");
    assert_next(reader, "c");

    store(client, "new", 1);
    assert_reader(reader, blockq_reader_read(reader, NULL, NULL), BLOCKQ_NOTFOUND, "");
    blockq_reader_free(reader);
}

static void characters_may_straddle_writes_and_blocks(void **state)
{
    blockq_client *client = client_of(state);
    static const char *const ENCODINGS[] = {"UTF-8", "UTF-16", "UTF-32BE", "ISO-2022-JP"};
    static const char TEXT[] = "a日本\n語";

    for (size_t i = 0; i < COUNT_OF(ENCODINGS); i++) {
        blockq_writer *writer = new_writer(client, BLOCKQ_MODE_REPLACE, 3);
        blockq_writer_set_meta(writer, "encoding", ENCODINGS[i]);
        blockq_writer_set_number(writer, BLOCKQ_WRITER_TEXT, 1);
        for (const char *byte = TEXT; *byte != '\0'; byte++) {
            blockq_writer_write(writer, byte, 1);
        }
        finish(writer);

        blockq_reader *reader = blockq_reader_new(client, "f");
        blockq_reader_set_number(reader, BLOCKQ_READER_TEXT, 1);
        assert_rest(reader, TEXT);
    }
    assert_rest(blockq_reader_new(client, "f"), "a\033$BF|K\\\033(B\n\033$B8l\033(B");
}

static void bad_text_is_an_error_after_the_good(void **state)
{
    blockq_client *client = client_of(state);
    static const char *const CASES[][2] = {{"ok\xFF!", "0xff at offset 2"},
                                           {"ok\xC3", "ends inside a character"}};
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        store(client, CASES[i][0], 9);
        blockq_reader *reader = blockq_reader_new(client, "f");
        blockq_reader_set_number(reader, BLOCKQ_READER_TEXT, 1);
        assert_next(reader, "ok");
        assert_reader(reader, blockq_reader_read(reader, NULL, NULL), BLOCKQ_BAD_TEXT, CASES[i][1]);
        blockq_reader_free(reader);
    }
}

static void the_head_that_was_read_is_the_only_one_deleted(void **state)
{
    blockq_client *client = client_of(state);
    uint64_t id = 0;
    assert_succeeds(client, blockq_block_append(client, "f", "a", 1, NULL));
    assert_succeeds(client, blockq_block_append(client, "f", "a", 1, &id));
    assert_int_equal(id, 1);

    blockq_reply *head = NULL;
    assert_succeeds(client, blockq_block_head(client, "f", &head));
    assert_succeeds(client, blockq_block_delete_head(client, "f", head));
    assert_refused(client, blockq_block_delete_head(client, "f", head), BLOCKQ_CONFLICT, "");
    assert_refused(client, blockq_block_delete_head(client, "f", NULL), BLOCKQ_INVALID, "head");
    blockq_reply_free(head);
    assert_queue_holds(client, "f", "a");
}

static void acked_blocks_are_replayed(void **state)
{
    blockq_client *client = client_of(state);
    run_command(client, "ZONE.SET q keep-blocks 600000");
    run_command(client, "QUEUE.PUSH q RECORDS a b");
    blockq_lease *lease = lease_one(client, "q");
    assert_succeeds(client, blockq_queue_ack(client, "q", blockq_lease_token(lease), NULL,
                                             BLOCKQ_ALL_RECORDS, NULL));

    uint64_t count = 0;
    uint64_t pushed_us = blockq_lease_time_us(lease);
    assert_succeeds(client, blockq_queue_replay(client, "q", "r", 0, pushed_us, &count));
    assert_int_equal(count, 0);
    assert_succeeds(client, blockq_queue_replay(client, "q", "r", pushed_us, 0, &count));
    assert_int_equal(count, 1);
    assert_queue_holds(client, "r", "a b");
    blockq_lease_free(lease);
}

static void a_large_reply_takes_the_memory_of_a_freed_one(void **state)
{
    blockq_client *client = client_of(state);
    static const char BLOCK[MIB];
    assert_succeeds(client, blockq_block_append(client, "f", BLOCK, sizeof BLOCK, NULL));

    blockq_reply *replies[3] = {0};
    uintptr_t places[3] = {0};
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        assert_succeeds(client, blockq_block_head(client, "f", &replies[i]));
        places[i] = (uintptr_t)blockq_reply_bytes(blockq_reply_element(replies[i], 1), NULL);
        if (i == 0) {
            blockq_reply_free(replies[i]);
        }
    }
    assert_int_equal(places[1], places[0]);
    assert_int_not_equal(places[2], places[1]);

    /* They outlive their connection. */
    blockq_client_reset(client);
    blockq_reply_free(replies[1]);
    assert_memory_equal(blockq_reply_bytes(blockq_reply_element(replies[2], 1), NULL), BLOCK, MIB);
    blockq_reply_free(replies[2]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        broker_test(blocks_fill_to_the_zones_size_and_a_flush_ends_one),
        broker_test(lines_stay_whole_however_long_and_across_a_flush),
        broker_test(a_new_version_shows_only_when_finished_and_one_racer_wins),
        broker_test(a_refused_append_keeps_the_later_ones_out),
        broker_test(a_rerun_that_differs_may_store_the_blocks_after_the_conflict),
        broker_test(a_reader_pins_its_snapshot_and_unpins_it),
        broker_test(a_range_of_blocks_or_bytes_is_read),
        broker_test(a_reader_that_follows_is_told_what_it_missed),
        broker_test(characters_may_straddle_writes_and_blocks),
        broker_test(bad_text_is_an_error_after_the_good),
        broker_test(the_head_that_was_read_is_the_only_one_deleted),
        broker_test(acked_blocks_are_replayed),
        broker_test(a_large_reply_takes_the_memory_of_a_freed_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
