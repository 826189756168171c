/* What the client's tests share: a private folder and environment, a real broker, and checks. */
#ifndef TESTS_CLIENT_HELPERS_FIXTURE_H
#define TESTS_CLIENT_HELPERS_FIXTURE_H

#include <sys/types.h>

#include "client/blockq.h"
#include "tests/helpers/scratch.h"

/* Long enough for anything that is going to happen at all. */
#define DEADLINE_MS 20000

/* $XDG_STATE_HOME is the folder, so `data` is the default data folder. */
struct fixture {
    struct path folder;
    struct path data;
    pid_t broker; /* 0 while none runs */
    blockq_client *client;
};

/* A test whose state is a fixture, without a broker or with one. */
#define bare_test(test)   cmocka_unit_test_setup_teardown(test, fixture_set_up, fixture_tear_down)
#define broker_test(test) cmocka_unit_test_setup_teardown(test, fixture_serve, fixture_tear_down)

int fixture_set_up(void **state);
int fixture_serve(void **state);
int fixture_tear_down(void **state);

static inline blockq_client *client_of(void **state)
{
    return ((struct fixture *)*state)->client;
}

/* Starts a broker on a new port, and waits until it is ready. `flag` may be NULL. */
void fixture_start_broker(struct fixture *fixture, const char *flag);
void fixture_kill_broker(struct fixture *fixture);

/* Starts a program, with its output in a file of the folder. It dies with the test. */
pid_t fixture_spawn(const struct fixture *fixture, const char *const *arguments,
                    const char *output);

/* One step of a polling loop that began at `start_ms`. It fails the test at the deadline. */
void pause_before_deadline(uint64_t start_ms);

/* A request from words that are separated by spaces. */
blockq_request *request_of(const char *line);

/* Each calls such a request. The second checks that it succeeds. */
blockq_status call_line(blockq_client *client, const char *line);
void run_command(blockq_client *client, const char *line);

void send_line(blockq_client *client, const char *line);

/* Receives in a poll loop of the test's own. It fails if the client asks to be woken too late. */
blockq_status await_outcome(blockq_client *client, blockq_reply **reply);

blockq_lease *lease_one(blockq_client *client, const char *queue);
int64_t stat_of(blockq_client *client, const char *queue, const char *key);

/* Checks a queue's unfinished records, written as "a b | c" for two blocks. */
void assert_queue_holds(blockq_client *client, const char *queue, const char *expected);

/* These are macros only so that a failure names the caller's line. */
#define assert_succeeds(client, status) assert_refused(client, status, BLOCKQ_OK, "")
#define assert_refused(client, status, expected, words)                                            \
    check_outcome(status, blockq_client_message(client), expected, words, __FILE__, __LINE__)

void check_outcome(blockq_status status, const char *message, blockq_status expected,
                   const char *words, const char *file, int line);

#endif
