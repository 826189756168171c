/* Against a mock: what is resent after a lost answer, what is in doubt, and connection events. */
#include <stdio.h>
#include <unistd.h>

#include "common/clock.h"
#include "tests/client/helpers/mock.h"

#define POLICY_REPLY "%1\r\n+block-size\r\n%1\r\n+value\r\n:4\r\n"
#define PIN_REPLY    "%3\r\n+pin\r\n:7\r\n+version\r\n:2\r\n+time\r\n:99\r\n"
#define INFO_REPLY   "%2\r\n+version\r\n:2\r\n+blocks\r\n:1\r\n"
#define LEASE_REPLY                                                                                \
    "*1\r\n%4\r\n+last\r\n:0\r\n+token\r\n+t\r\n+ttl\r\n:3000\r\n+records\r\n*1\r\n+x\r\n"

#define ROUTINE_ATTEMPTS 10

static void only_what_is_safe_is_resent(void **state)
{
    blockq_client *client = client_of(state);
    static const struct {
        const char *line;
        bool is_resent;
        blockq_status status; /* if the second attempt gets CONFLICT */
    } CASES[] = {
        {"QUEUE.STATS q", true, BLOCKQ_CONFLICT},
        {"queue.push q delay 5 key k records r", true, BLOCKQ_CONFLICT},
        {"QUEUE.ACK q token", true, BLOCKQ_CONFLICT},
        {"QUEUE.PUSH q RECORDS r KEY k", false, BLOCKQ_IN_DOUBT},
        {"QUEUE.PUSH KEY AFTER KEY RECORDS r", false, BLOCKQ_IN_DOUBT},
        {"QUEUE.MOVE a b", false, BLOCKQ_IN_DOUBT},
        {"FUTURE.COMMAND", false, BLOCKQ_IN_DOUBT},
        {"BLOCK.APPEND f KEY k DATA x", true, BLOCKQ_CONFLICT},
        {"BLOCK.APPEND f DATA KEY", false, BLOCKQ_IN_DOUBT},
        {"BLOCK.COPY f KEY COUNT 1", false, BLOCKQ_IN_DOUBT},
        {"QUEUE.MOVE f g SPLIT KEY k", true, BLOCKQ_CONFLICT},
        {"BLOCK.WRITE f 1 IF-TIME 5 DATA x", true, BLOCKQ_IN_DOUBT},
        {"BLOCK.DELETEHEAD f", false, BLOCKQ_IN_DOUBT},
        {"BLOCK.DELETEHEAD f IF-ID 1", true, BLOCKQ_IN_DOUBT},
        {"FILE.CREATE f META STAGED 1", false, BLOCKQ_IN_DOUBT},
        {"FILE.CREATE f REPLACE IF-VERSION 1", true, BLOCKQ_IN_DOUBT},
        {"FILE.CREATE f STAGED IF-VERSION 1", true, BLOCKQ_CONFLICT},
        {"FILE.DELETE f", false, BLOCKQ_IN_DOUBT},
        {"FILE.DELETERANGE PREFIX f", false, BLOCKQ_IN_DOUBT},
    };
    static const struct step SCRIPT[] = {{.hangs_up = true}, {.reply = "-CONFLICT no\r\n"}};

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
        const char *line = CASES[i].line;
        assert_refused(client, call_line(client, line), CASES[i].status, "");
        blockq_client_reset(client);

        struct buffer heard = {0};
        for (size_t attempt = 0; attempt < (CASES[i].is_resent ? 2 : 1); attempt++) {
            buffer_format(&heard, "HELLO\n%s\n", line);
        }
        mock_finish(mock, heard.data);
        buffer_free(&heard);
    }
}

static void a_resent_release_of_records_is_in_doubt_if_they_are_gone(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {{.hangs_up = true}, {.reply = "-STALE gone\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    blockq_options *options = blockq_options_new();
    blockq_options_set_number(options, BLOCKQ_OPTION_DELAY_MS, 5);

    assert_refused(client,
                   blockq_queue_release_with(client, "q", "t", (size_t[]){3, 4}, 2, options),
                   BLOCKQ_IN_DOUBT, "first attempt");
    assert_int_equal(blockq_client_doubt(client), BLOCKQ_DOUBT_RESEND_REFUSED);
    blockq_options_free(options);
    mock_finish(mock, "HELLO\nQUEUE.RELEASE q t DELAY 5 RECORDS 3 4\n"
                      "HELLO\nQUEUE.RELEASE q t DELAY 5 RECORDS 3 4\n");
}

static void a_version_that_may_be_published_is_not_deleted(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = POLICY_REPLY}, {.reply = ":3\r\n"}, {.reply = ":0\r\n"}, {.hangs_up = true}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0);

    blockq_writer *writer = blockq_writer_new(client, "f");
    blockq_writer_write(writer, "ab", 2);
    assert_int_equal(blockq_writer_finish(writer), BLOCKQ_IN_DOUBT);
    assert_int_equal(blockq_writer_doubt(writer), BLOCKQ_DOUBT_UNANSWERED);
    blockq_writer_free(writer);
    mock_finish(mock, "HELLO\nZONE.POLICY f\nFILE.CREATE f STAGED REPLACE\n"
                      "BLOCK.WRITE f 0 VERSION 3 DATA ab\nFILE.PUBLISH f VERSION 3\n");
}

static void a_listing_that_falls_short_is_an_error(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = PIN_REPLY},
        {.reply = INFO_REPLY},
        {.reply = "%2\r\n+blocks\r\n*0\r\n+next\r\n_\r\n"},
        {.reply = "+OK\r\n"},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_reader *reader = blockq_reader_new(client, "f");
    assert_int_equal(blockq_reader_read(reader, NULL, NULL), BLOCKQ_NOTFOUND);
    assert_contains(blockq_reader_message(reader), "only 0 of the version's 1 blocks");
    blockq_reader_free(reader);
    mock_finish(mock, "HELLO\nFILE.PIN f TTL 60000\nFILE.INFO f VERSION 2 AT 99\n"
                      "BLOCK.LIST f VERSION 2 AT 99 FROM 0 COUNT 4 DATA\n"
                      "FILE.UNPIN f VERSION 2 AT 99 PIN 7\n");
}

/* The mock serves one connection at a time, so it ends the reader's to hear the renewal. */
static void a_pin_is_renewed_while_its_reader_is_idle(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = PIN_REPLY},
        {.reply = INFO_REPLY, .hangs_up = true},
        {.reply = NULL},
        {.reply = "+OK\r\n"},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));

    blockq_reader *reader = blockq_reader_new(client, "f");
    blockq_reader_set_number(reader, BLOCKQ_READER_PIN_TTL_MS, 30);
    assert_int_equal(blockq_reader_open(reader), BLOCKQ_OK);
    mock_await(mock, 3);
    blockq_reader_free(reader);
    mock_finish(mock, "HELLO\nFILE.PIN f TTL 30\nFILE.INFO f VERSION 2 AT 99\n"
                      "HELLO\nFILE.PIN f VERSION 2 AT 99 PIN 7 TTL 30\n"
                      "HELLO\nFILE.UNPIN f VERSION 2 AT 99 PIN 7\n");
}

static void a_request_that_no_broker_survives_is_not_resent_for_ever(void **state)
{
    blockq_client *client = client_of(state);
    static const struct {
        const char *line;
        size_t attempts;
        blockq_status status;
    } CASES[] = {
        {"QUEUE.PEEK q COUNT 1000", 3, BLOCKQ_UNREACHABLE},
        {"ADMIN.COMPACT", 3, BLOCKQ_UNREACHABLE},
        {"BLOCK.COPY f g KEY k", 3, BLOCKQ_IN_DOUBT},
        {"QUEUE.LEASE q WAIT 600000", ROUTINE_ATTEMPTS, BLOCKQ_UNREACHABLE},
    };
    struct step script[ROUTINE_ATTEMPTS + 1];
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, BLOCKQ_FOREVER);

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct buffer heard = {0};
        for (size_t attempt = 0; attempt < CASES[i].attempts; attempt++) {
            script[attempt] = (struct step){.hangs_up = true};
            buffer_format(&heard, "HELLO\n%s\n", CASES[i].line);
        }
        script[CASES[i].attempts] = (struct step){.reply = "+PONG\r\n"};
        buffer_format(&heard, "HELLO\nPING\n");

        struct mock *mock = mock_start(client, script, CASES[i].attempts + 1);
        assert_refused(client, call_line(client, CASES[i].line), CASES[i].status,
                       "it may be the cause");
        assert_succeeds(client, blockq_client_connect(client));
        assert_int_equal(blockq_client_doubt(client), BLOCKQ_DOUBT_NONE);
        blockq_client_reset(client);
        mock_finish(mock, heard.data);
        buffer_free(&heard);
    }
}

/* The mock hangs up after each answer, as it serves one connection at a time. */
static void a_worker_extends_its_lease_past_a_silent_connection(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = "-NOTFOUND no settings\r\n"},
        {.reply = LEASE_REPLY, .hangs_up = true},
        {.reply = NULL},
        {.reply = "-STALE it is over\r\n", .hangs_up = true},
    };
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    blockq_client_set_number(client, BLOCKQ_CLIENT_TIMEOUT_MS, BLOCKQ_FOREVER);

    blockq_worker *worker = blockq_worker_new(client, "q");
    blockq_job *job = NULL;
    assert_int_equal(blockq_worker_take(worker, DEADLINE_MS, &job), BLOCKQ_OK);
    for (uint64_t start_ms = clock_uptime_ms(); !blockq_job_is_lost(job);) {
        pause_before_deadline(start_ms);
    }
    blockq_worker_stop(worker);
    blockq_job_free(job);
    blockq_worker_free(worker);
    mock_finish(mock, "HELLO\nQUEUE.GET q\nQUEUE.LEASE q WAIT 500 MAX 1 POOLED COUNT 1\n"
                      "HELLO\nQUEUE.EXTEND q t\nHELLO\nQUEUE.EXTEND q t\n");
}

static void a_failure_says_whether_the_request_may_have_run(void **state)
{
    blockq_client *client = client_of(state);
    static const struct {
        const char *line;
        bool loses_an_answer;
        const char *refusal; /* NULL if there is no resend */
        blockq_doubt doubt;
    } CASES[] = {
        {"QUEUE.ACK q t", false, "-STALE no\r\n", BLOCKQ_DOUBT_NONE},
        {"QUEUE.ACK q t", true, "-STALE no\r\n", BLOCKQ_DOUBT_RESEND_REFUSED},
        {"QUEUE.ACK q t", true, "-NOPERM no\r\n", BLOCKQ_DOUBT_UNANSWERED},
        {"QUEUE.ACK q t", false, "-IOERR no\r\n", BLOCKQ_DOUBT_NOT_SYNCED},
        {"QUEUE.PEEK q", true, "-IOERR no\r\n", BLOCKQ_DOUBT_NONE},
        {"FILE.DELETE f", true, NULL, BLOCKQ_DOUBT_UNANSWERED},
        {"QUEUE.MOVE q r", false, "-FULL no\r\n", BLOCKQ_DOUBT_PARTIAL},
        {"QUEUE.MOVE q r", false, "-INVALID no\r\n", BLOCKQ_DOUBT_NONE},
    };
    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const struct step script[] = {{.hangs_up = true}, {.reply = CASES[i].refusal}};
        size_t first = CASES[i].loses_an_answer ? 0 : 1;
        struct mock *mock = mock_start(client, script + first, COUNT_OF(script) - first);
        assert_int_not_equal(call_line(client, CASES[i].line), BLOCKQ_OK);
        assert_int_equal(blockq_client_doubt(client), CASES[i].doubt);
        blockq_client_reset(client);
        mock_finish(mock, NULL);
    }
}

static void an_interrupted_write_is_in_doubt_only_if_it_was_sent(void **state)
{
    blockq_client *client = client_of(state);
    int closed_port = mock_socket(client);
    blockq_client_interrupt(client);
    assert_refused(client, call_line(client, "FILE.DELETE f"), BLOCKQ_INTERRUPTED, "");
    assert_int_equal(blockq_client_doubt(client), BLOCKQ_DOUBT_NONE);
    close(closed_port);

    static const struct step SCRIPT[] = {{.reply = "+PONG\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    assert_succeeds(client, blockq_client_connect(client));
    blockq_client_interrupt(client);
    assert_refused(client, call_line(client, "FILE.DELETE f"), BLOCKQ_INTERRUPTED, "");
    assert_int_equal(blockq_client_doubt(client), BLOCKQ_DOUBT_UNANSWERED);
    mock_finish(mock, "HELLO\nPING\nFILE.DELETE f\n");
}

static void a_lost_block_of_a_staged_version_leaves_no_doubt(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.reply = POLICY_REPLY}, {.reply = ":3\r\n"}, {.hangs_up = true}, {.reply = ":1\r\n"}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    blockq_client_set_number(client, BLOCKQ_CLIENT_RECONNECT_MS, 0);

    blockq_writer *writer = blockq_writer_new(client, "f");
    blockq_writer_write(writer, "ab", 2);
    assert_int_equal(blockq_writer_finish(writer), BLOCKQ_IN_DOUBT);
    assert_int_equal(blockq_writer_doubt(writer), BLOCKQ_DOUBT_NONE);
    blockq_writer_free(writer);
    mock_finish(mock, "HELLO\nZONE.POLICY f\nFILE.CREATE f STAGED REPLACE\n"
                      "BLOCK.WRITE f 0 VERSION 3 DATA ab\nHELLO\nFILE.DELETE f VERSION 3\n");
}

static void a_push_without_a_key_is_resent_only_within_the_queues_window(void **state)
{
    blockq_client *client = client_of(state);
    static const struct {
        const char *settings;
        const char *second_reply;
        blockq_status status;
        bool is_resent;
    } CASES[] = {
        {"%1\r\n+dedup-window\r\n:600000\r\n", "%0\r\n", BLOCKQ_OK, true},
        {"%1\r\n+dedup-window\r\n:600000\r\n", "-NOPERM no\r\n", BLOCKQ_IN_DOUBT, true},
        {"%1\r\n+dedup-window\r\n:0\r\n", "%0\r\n", BLOCKQ_IN_DOUBT, false},
        {"-NOPERM no\r\n", "%0\r\n", BLOCKQ_IN_DOUBT, false},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct step script[] = {
            {.hangs_up = true}, {.reply = CASES[i].settings}, {.reply = CASES[i].second_reply}};
        struct mock *mock = mock_start(client, script, COUNT_OF(script));
        blockq_record record = {.bytes = "x", .size = 1};
        assert_int_equal(blockq_queue_push(client, "q", NULL, &record, 1, NULL), CASES[i].status);
        assert_int_equal(blockq_client_doubt(client) == BLOCKQ_DOUBT_NONE,
                         CASES[i].status == BLOCKQ_OK);
        blockq_client_reset(client);

        struct buffer heard = mock_stop(mock);
        char key[33] = "";
        assert_int_equal(sscanf(heard.data, "HELLO\nQUEUE.PUSH q KEY %32s", key), 1);
        struct buffer expected = {0};
        buffer_format(&expected, "HELLO\nQUEUE.PUSH q KEY %s RECORDS x\nHELLO\nQUEUE.GET q\n", key);
        if (CASES[i].is_resent) {
            buffer_format(&expected, "QUEUE.PUSH q KEY %s RECORDS x\n", key);
        }
        assert_string_equal(heard.data, expected.data);
        buffer_free(&expected);
        buffer_free(&heard);
    }
}

static void log_event(void *log, const blockq_event *event)
{
    static const char *const KINDS[] = {"connected", "lost", "retrying", "gave up"};
    bool has_cause = blockq_event_message(event)[0] != '\0';
    buffer_format(log, "%s %.9s %s%s%s\n", KINDS[blockq_event_what(event)],
                  blockq_event_address(event), blockq_status_name(blockq_event_status(event)),
                  has_cause ? " why" : "", blockq_event_delay_ms(event) > 0 ? " later" : "");
}

static void connection_events_are_reported_with_their_cause(void **state)
{
    blockq_client *client = client_of(state);
    static const struct step SCRIPT[] = {
        {.hangs_up = true}, {.reply = "+PONG\r\n"}, {.hangs_up = true}};
    struct mock *mock = mock_start(client, SCRIPT, COUNT_OF(SCRIPT));
    struct buffer log = {0};
    blockq_client_on_event(client, log_event, &log);

    assert_succeeds(client, blockq_client_connect(client));
    assert_refused(client, call_line(client, "WRITE"), BLOCKQ_IN_DOUBT, "");
    mock_finish(mock, "HELLO\nPING\nHELLO\nPING\nWRITE\n");
    assert_string_equal(log.data, "connected 127.0.0.1 OK\n"
                                  "lost 127.0.0.1 UNREACHABLE why\n"
                                  "retrying 127.0.0.1 UNREACHABLE why later\n"
                                  "connected 127.0.0.1 OK\n"
                                  "lost 127.0.0.1 UNREACHABLE why\n"
                                  "gave up 127.0.0.1 UNREACHABLE why\n");
    buffer_free(&log);
}

static void a_producer_inherits_the_event_callback(void **state)
{
    blockq_client *client = client_of(state);
    int closed_port = mock_socket(client);
    struct buffer log = {0};
    blockq_client_set_number(client, BLOCKQ_CLIENT_CONNECT_MS, 0);
    blockq_client_on_event(client, log_event, &log);
    blockq_producer *producer = blockq_producer_new(client, "q");
    blockq_client_on_event(client, NULL, NULL);

    blockq_producer_add(producer, "x", 1);
    assert_int_equal(blockq_producer_flush(producer), BLOCKQ_UNREACHABLE);
    blockq_producer_free(producer);
    assert_refused(client, blockq_client_connect(client), BLOCKQ_UNREACHABLE, "");
    assert_string_equal(log.data, "gave up 127.0.0.1 UNREACHABLE why\n");
    buffer_free(&log);
    close(closed_port);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        bare_test(only_what_is_safe_is_resent),
        bare_test(a_resent_release_of_records_is_in_doubt_if_they_are_gone),
        bare_test(a_version_that_may_be_published_is_not_deleted),
        bare_test(a_listing_that_falls_short_is_an_error),
        bare_test(a_pin_is_renewed_while_its_reader_is_idle),
        bare_test(a_request_that_no_broker_survives_is_not_resent_for_ever),
        bare_test(a_worker_extends_its_lease_past_a_silent_connection),
        bare_test(a_failure_says_whether_the_request_may_have_run),
        bare_test(an_interrupted_write_is_in_doubt_only_if_it_was_sent),
        bare_test(a_lost_block_of_a_staged_version_leaves_no_doubt),
        bare_test(a_push_without_a_key_is_resent_only_within_the_queues_window),
        bare_test(connection_events_are_reported_with_their_cause),
        bare_test(a_producer_inherits_the_event_callback),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
