/* The client against a mock: replies of every shape, silence, and lost connections. */
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "common/bounds.h"
#include "tests/client/helpers/mock.h"

#define SHORT_MS 50

static void a_reply_is_a_tree_however_it_is_cut(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{
        .reply = "%3\r\n+id\r\n$19\r\n9223372036854775806\r\n"
                 "+list\r\n*4\r\n$4\r\na\r\nb\r\n_\r\n$0\r\n\r\n*0\r\n+n\r\n:-7\r\n",
        .trickles = true,
    }};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_reply *reply = NULL;
    assert_succeeds(client, blockq_client_call(client, request_of("INFO"), &reply));
    assert_int_equal(blockq_reply_type(reply), BLOCKQ_TYPE_MAP);
    assert_string_equal(blockq_reply_key(reply, 2), "n");
    assert_int_equal(blockq_reply_integer(blockq_reply_element(reply, 2)), -7);
    assert_int_equal(blockq_reply_integer(blockq_reply_find(reply, "id")), INT64_MAX - 1);

    size_t size = 0;
    const blockq_reply *list = blockq_reply_find(reply, "list");
    assert_string_equal(blockq_reply_bytes(blockq_reply_element(list, 0), &size), "a\r\nb");
    assert_int_equal(size, 4);
    assert_null(blockq_reply_bytes(blockq_reply_element(list, 1), NULL));
    assert_string_equal(blockq_reply_bytes(blockq_reply_element(list, 2), NULL), "");
    assert_int_equal(blockq_reply_type(blockq_reply_element(list, 3)), BLOCKQ_TYPE_ARRAY);
    assert_null(blockq_reply_element(list, 4));
    assert_null(blockq_reply_find(blockq_reply_find(reply, "absent"), "deeper"));
    assert_null(blockq_lease_new(reply, 0));

    blockq_reply_free(reply);
    mock_finish(mock, "HELLO\nINFO\n");
}

static void an_error_gives_its_status_and_a_safe_message(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = "-NOPERM ask an \x1b[31madmin\r\n"},
        {.reply = "-TIMEOUT is no word of the broker's\r\n"},
        {.reply = "-FULL\r\n"},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    assert_refused(client, call_line(client, "A"), BLOCKQ_NOPERM, "ask an \\x1b[31madmin");
    assert_refused(client, call_line(client, "B"), BLOCKQ_ERR, "TIMEOUT is no word");
    assert_refused(client, call_line(client, "C"), BLOCKQ_FULL, "FULL");
    mock_finish(mock, "HELLO\nA\nB\nC\n");
}

static void a_malformed_reply_ends_the_connection(void **state)
{
    blockq_client *client = client_of(state);
    static const struct {
        const char *reply;
        const char *words;
    } CASES[] = {
        {"HTTP/1.1 400 Bad Request\r\n", "that is an HTTP port"},
        {"SSH-2.0\r\n", "not RESP at 'SSH-2.0"},
        {"$2\r\nabc\r\n", "not RESP"},
        {"$9223372036854775807\r\n", "larger than 256 MiB"},
        {"%9223372036854775807\r\n", "more than 16777216 parts"},
        {"*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n"
         "*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n*1\r\n_\r\n",
         "nested more than 16 deep"},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const struct step script[] = {{.reply = CASES[i].reply}, {.reply = "+PONG\r\n"}};
        struct mock *mock = mock_start(client, script, COUNT_OF(script));
        assert_refused(client, call_line(client, "PING"), BLOCKQ_PROTOCOL, CASES[i].words);
        run_command(client, "PING");
        blockq_client_reset(client);
        mock_finish(mock, "HELLO\nPING\nHELLO\nPING\n");
    }
}

static void a_pipeline_keeps_its_order_across_a_loss(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = ":1\r\n"}, {0}, {0}, {.reply = "$5\r\nha", .hangs_up = true}, {.reply = ":3\r\n"},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_request *vouched = request_of("THIRD");
    blockq_request *forbidden = request_of("PING");
    blockq_request_set_repeatable(vouched, true);
    blockq_request_set_repeatable(forbidden, false);
    send_line(client, "FIRST");
    send_line(client, "SECOND");
    assert_succeeds(client, blockq_client_send(client, vouched));
    assert_succeeds(client, blockq_client_send(client, forbidden));
    assert_refused(client, call_line(client, "PING"), BLOCKQ_INVALID, "outstanding");

    static const int64_t ANSWERS[] = {1, 0, 3, 0};
    for (size_t i = 0; i < COUNT_OF(ANSWERS); i++) {
        blockq_reply *reply = NULL;
        assert_refused(client, blockq_client_receive(client, DEADLINE_MS, &reply),
                       ANSWERS[i] != 0 ? BLOCKQ_OK : BLOCKQ_IN_DOUBT, "");
        assert_int_equal(blockq_reply_integer(reply), ANSWERS[i]);
        blockq_reply_free(reply);
    }
    assert_refused(client, blockq_client_receive(client, 0, NULL), BLOCKQ_INVALID, "no request");
    mock_finish(mock, "HELLO\nFIRST\nSECOND\nTHIRD\nPING\nHELLO\nTHIRD\n");
}

static void a_resent_ack_that_is_stale_is_in_doubt(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.hangs_up = true}, {.reply = "-STALE over\r\n"}, {.reply = "-STALE over\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    assert_refused(client, call_line(client, "QUEUE.ACK q t"), BLOCKQ_IN_DOUBT, "first attempt");
    assert_refused(client, call_line(client, "QUEUE.ACK q t"), BLOCKQ_STALE, "over");
    mock_finish(mock, "HELLO\nQUEUE.ACK q t\nHELLO\nQUEUE.ACK q t\nQUEUE.ACK q t\n");
}

static blockq_status call_pair(blockq_client *client, const char *first, const char *second)
{
    blockq_request *transaction = blockq_transaction_new();
    blockq_transaction_add(transaction, request_of(first));
    blockq_transaction_add(transaction, request_of(second));
    return blockq_client_call(client, transaction, NULL);
}

static void a_transaction_is_resent_only_behind_a_fence(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = "+OK\r\n"}, {0}, {0}, {.hangs_up = true},
        {.reply = "+OK\r\n"}, {0}, {0}, {.reply = "+QUEUED\r\n+QUEUED\r\n*2\r\n:0\r\n:1\r\n"},
        {.reply = "+OK\r\n"}, {0}, {0}, {.hangs_up = true},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    assert_succeeds(client, call_pair(client, "QUEUE.ACK q t", "WRITE"));
    assert_refused(client, call_pair(client, "PING", "WRITE"), BLOCKQ_IN_DOUBT, "lost");
    mock_finish(mock, "HELLO\nMULTI\nQUEUE.ACK q t\nWRITE\nEXEC\n"
                      "HELLO\nMULTI\nQUEUE.ACK q t\nWRITE\nEXEC\nMULTI\nPING\nWRITE\nEXEC\n");
}

static void silence_is_a_timeout_except_in_a_wait(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{0}, {.reply = "*0\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    send_line(client, "QUEUE.LEASE q MAX 5 EACH WAIT 60000");
    while (!blockq_client_is_connected(client)) {
        assert_refused(client, blockq_client_receive(client, 1, NULL), BLOCKQ_AGAIN, "");
    }
    blockq_client_set_number(client, BLOCKQ_CLIENT_TIMEOUT_MS, SHORT_MS);
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0);
    assert_refused(client, blockq_client_receive(client, 4 * (uint64_t)SHORT_MS, NULL),
                   BLOCKQ_AGAIN, "");

    send_line(client, "PING");
    assert_succeeds(client, blockq_client_receive(client, DEADLINE_MS, NULL));
    assert_refused(client, blockq_client_receive(client, DEADLINE_MS, NULL), BLOCKQ_TIMEOUT,
                   "gave no answer for 50 ms");
    mock_finish(mock, "HELLO\nQUEUE.LEASE q MAX 5 EACH WAIT 60000\nPING\n");
}

static void a_port_that_refuses_or_stays_mute_is_given_up(void **state)
{
    blockq_client *client = client_of(state);
    int fd = mock_socket(client);
    blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, SHORT_MS);
    assert_refused(client, call_line(client, "WRITE"), BLOCKQ_UNREACHABLE, "Connection refused");

    assert_int_equal(listen(fd, 1), 0);
    blockq_client_set_number(client, BLOCKQ_CLIENT_TIMEOUT_MS, SHORT_MS);
    assert_refused(client, call_line(client, "WRITE"), BLOCKQ_TIMEOUT, "gave no answer");
    close(fd);
}

static void a_peer_that_leaves_in_mid_request_raises_no_signal(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.reply = "+PONG\r\n", .hangs_up = true}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    signal(SIGPIPE, SIG_DFL);

    char *bytes = calloc(1, BLOCK_BYTES_MAX);
    blockq_request *large = blockq_request_new("WRITE");
    blockq_request_add_bytes(large, bytes, BLOCK_BYTES_MAX);
    free(bytes);
    send_line(client, "PING");
    assert_succeeds(client, blockq_client_send(client, large));
    assert_succeeds(client, blockq_client_receive(client, DEADLINE_MS, NULL));
    mock_finish(mock, "HELLO\nPING\n");

    assert_refused(client, blockq_client_receive(client, DEADLINE_MS, NULL), BLOCKQ_IN_DOUBT,
                   "lost the connection");
    assert_true(signal(SIGPIPE, SIG_DFL) == SIG_DFL);
}

static void an_interrupted_call_leaves_no_answer_behind(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.reply = "+PONG\r\n"}, {0}, {.reply = "+PONG\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    assert_succeeds(client, blockq_client_connect(client));

    /* The signal comes before the wait, and must not be lost. */
    blockq_client_interrupt(client);
    assert_refused(client, call_line(client, "SLOW"), BLOCKQ_INTERRUPTED, "interrupted");
    assert_int_equal(blockq_client_pending(client), 0);
    assert_succeeds(client, blockq_client_connect(client));
    mock_finish(mock, "HELLO\nPING\nSLOW\nHELLO\nPING\n");
}

static void an_interruption_is_not_lost_among_quick_answers(void **state)
{
    blockq_client *client = client_of(state);
    assert_succeeds(client, blockq_client_connect(client));

    /* Two count as one, and the calls after it are not affected. */
    blockq_client_interrupt(client);
    blockq_client_interrupt(client);
    send_line(client, "PING");
    assert_refused(client, blockq_client_receive(client, DEADLINE_MS, NULL), BLOCKQ_INTERRUPTED,
                   "interrupted");
    assert_succeeds(client, blockq_client_receive(client, DEADLINE_MS, NULL));
    run_command(client, "PING");
}

struct interrupter {
    blockq_client *client;
    struct mock *mock;
};

static void *interrupt_once_heard(void *argument)
{
    const struct interrupter *interrupter = argument;
    mock_await(interrupter->mock, 1);
    blockq_client_interrupt(interrupter->client);
    return NULL;
}

static void another_thread_interrupts_a_read_that_blocks(void **state)
{
    blockq_client *client = client_of(state);
    struct interrupter interrupter = {.client = client, .mock = mock_start(client, NULL, 0)};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, interrupt_once_heard, &interrupter), 0);
    assert_refused(client, call_line(client, "SLOW"), BLOCKQ_INTERRUPTED, "interrupted");
    pthread_join(thread, NULL);
    mock_finish(interrupter.mock, "HELLO\nSLOW\n");
}

static void a_bad_request_is_refused_before_it_is_sent(void **state)
{
    blockq_client *client = client_of(state);
    struct mock *mock = mock_start(client, NULL, 0);

    assert_refused(client, call_line(client, "multi"), BLOCKQ_INVALID, "blockq_transaction_new");
    assert_refused(client, call_pair(client, "PING", "EXEC"), BLOCKQ_INVALID, "EXEC");
    assert_refused(client, blockq_queue_stats(client, NULL, NULL), BLOCKQ_INVALID, "NULL");
    assert_refused(client, blockq_client_call(client, NULL, NULL), BLOCKQ_NOMEMORY, "memory");

    blockq_record huge = {.bytes = "", .size = SIZE_MAX};
    assert_refused(client, blockq_queue_push(client, "q", NULL, &huge, 1, NULL), BLOCKQ_TOOBIG,
                   "96 MiB");

    blockq_request *outer = blockq_transaction_new();
    blockq_transaction_add(outer, blockq_transaction_new());
    assert_refused(client, blockq_client_send(client, outer), BLOCKQ_INVALID, "only a command");
    mock_finish(mock, "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        bare_test(a_reply_is_a_tree_however_it_is_cut),
        bare_test(an_error_gives_its_status_and_a_safe_message),
        bare_test(a_malformed_reply_ends_the_connection),
        bare_test(a_pipeline_keeps_its_order_across_a_loss),
        bare_test(a_resent_ack_that_is_stale_is_in_doubt),
        bare_test(a_transaction_is_resent_only_behind_a_fence),
        bare_test(silence_is_a_timeout_except_in_a_wait),
        bare_test(a_port_that_refuses_or_stays_mute_is_given_up),
        bare_test(a_peer_that_leaves_in_mid_request_raises_no_signal),
        bare_test(an_interrupted_call_leaves_no_answer_behind),
        broker_test(an_interruption_is_not_lost_among_quick_answers),
        bare_test(another_thread_interrupts_a_read_that_blocks),
        bare_test(a_bad_request_is_refused_before_it_is_sent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
