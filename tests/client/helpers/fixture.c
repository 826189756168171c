#include "tests/client/helpers/fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/clock.h"

#define PAUSE_MS     2
#define EXIT_NOT_RUN 127
#define BROKER_LOG   "broker.log"

/* The name of a variable of the client or the broker that is set, to be freed, or NULL. */
static char *find_setting(void)
{
    for (char **each = environ; *each != NULL; each++) {
        struct slice assignment = slice_of(*each);
        if (slice_starts_with(assignment, slice_of("BLOCKQ_")) ||
            slice_starts_with(assignment, slice_of("BLOCKQD_"))) {
            return strndup(*each, strcspn(*each, "="));
        }
    }
    return NULL;
}

static void isolate_environment(const struct path *folder)
{
    for (char *name = find_setting(); name != NULL; name = find_setting()) {
        unsetenv(name);
        free(name);
    }
    unsetenv("SSL_CERT_FILE");
    setenv("XDG_STATE_HOME", folder->text, 1);
}

int fixture_set_up(void **state)
{
    struct fixture *fixture = calloc(1, sizeof *fixture);
    if (fixture == NULL) {
        return -1;
    }
    fixture->folder = scratch_create();
    fixture->data = scratch_path(&fixture->folder, "blockq");
    fixture->client = blockq_client_new();
    isolate_environment(&fixture->folder);
    *state = fixture;
    return 0;
}

int fixture_serve(void **state)
{
    if (fixture_set_up(state) != 0) {
        return -1;
    }
    fixture_start_broker(*state, NULL);
    return 0;
}

int fixture_tear_down(void **state)
{
    struct fixture *fixture = *state;
    blockq_client_free(fixture->client);
    if (fixture->broker != 0) {
        fixture_kill_broker(fixture);
    }
    scratch_remove(&fixture->folder);
    free(fixture);
    return 0;
}

pid_t fixture_spawn(const struct fixture *fixture, const char *const *arguments, const char *output)
{
    struct path path = scratch_write(&fixture->folder, output, BYTES(""));
    pid_t child = fork();
    assert_true(child >= 0);
    if (child == 0) {
        int fd = open(path.text, O_WRONLY | O_CLOEXEC);
        dup2(fd, STDOUT_FILENO);
        dup2(fd, STDERR_FILENO);
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execv(arguments[0], (char *const *)arguments);
        _exit(EXIT_NOT_RUN);
    }
    return child;
}

static bool broker_is_ready(struct fixture *fixture)
{
    bool has_ended = waitpid(fixture->broker, NULL, WNOHANG) != 0;
    struct buffer log = scratch_read(&fixture->folder, BROKER_LOG);
    if (has_ended) {
        fixture->broker = 0;
        fail_msg("blockqd did not start:\n%s", log.data);
    }
    bool is_ready = strstr(log.data, "ready on") != NULL;
    buffer_free(&log);
    return is_ready;
}

void fixture_start_broker(struct fixture *fixture, const char *flag)
{
    const char *const arguments[] = {
        BLOCKQD_PATH, "--data", fixture->data.text, "--listen", "127.0.0.1:0", flag, NULL,
    };
    fixture->broker = fixture_spawn(fixture, arguments, BROKER_LOG);
    for (uint64_t start_ms = clock_uptime_ms(); !broker_is_ready(fixture);) {
        pause_before_deadline(start_ms);
    }
}

void fixture_kill_broker(struct fixture *fixture)
{
    /* Once the port is free it may be someone else's, so no client may go on dialling it. */
    unlink(scratch_path(&fixture->data, CLIENT_CONFIG_NAME).text);

    int status = 0;
    kill(fixture->broker, SIGKILL);
    waitpid(fixture->broker, &status, 0);
    fixture->broker = 0;
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
}

void pause_before_deadline(uint64_t start_ms)
{
    assert_true(clock_uptime_ms() - start_ms < DEADLINE_MS);
    poll(NULL, 0, PAUSE_MS);
}

blockq_request *request_of(const char *line)
{
    char *words = strdup(line);
    char *rest = words;
    blockq_request *request = blockq_request_new(strsep(&rest, " "));
    while (rest != NULL) {
        blockq_request_add_text(request, strsep(&rest, " "));
    }
    free(words);
    return request;
}

blockq_status call_line(blockq_client *client, const char *line)
{
    return blockq_client_call(client, request_of(line), NULL);
}

void run_command(blockq_client *client, const char *line)
{
    assert_succeeds(client, call_line(client, line));
}

void send_line(blockq_client *client, const char *line)
{
    assert_succeeds(client, blockq_client_send(client, request_of(line)));
}

blockq_status await_outcome(blockq_client *client, blockq_reply **reply)
{
    blockq_status status;
    while ((status = blockq_client_receive(client, 0, reply)) == BLOCKQ_AGAIN) {
        struct pollfd watch;
        int timeout_ms = blockq_client_watch(client, &watch);
        assert_true(watch.fd < 0 || (fcntl(watch.fd, F_GETFD) & FD_CLOEXEC) != 0);
        assert_in_range(timeout_ms, 0, INT32_MAX);
        assert_true(poll(&watch, 1, (int)smaller((uint64_t)timeout_ms, DEADLINE_MS)) > 0 ||
                    timeout_ms < DEADLINE_MS);
    }
    return status;
}

blockq_lease *lease_one(blockq_client *client, const char *queue)
{
    blockq_lease *lease = NULL;
    assert_succeeds(client, blockq_queue_lease(client, queue, 0, DEADLINE_MS, &lease));
    assert_non_null(lease);
    return lease;
}

int64_t stat_of(blockq_client *client, const char *queue, const char *key)
{
    blockq_reply *stats = NULL;
    assert_succeeds(client, blockq_queue_stats(client, queue, &stats));
    assert_non_null(blockq_reply_find(stats, key));
    int64_t number = blockq_reply_integer(blockq_reply_find(stats, key));
    blockq_reply_free(stats);
    return number;
}

void assert_queue_holds(blockq_client *client, const char *queue, const char *expected)
{
    blockq_reply *blocks = NULL;
    assert_succeeds(client, blockq_queue_peek(client, queue, REPLY_COUNT_MAX, &blocks));

    struct buffer text = {0};
    buffer_format(&text, "%s", "");
    for (size_t i = 0; i < blockq_reply_count(blocks); i++) {
        const blockq_reply *records = blockq_reply_find(blockq_reply_element(blocks, i), "records");
        buffer_format(&text, "%s", i == 0 ? "" : " |");
        for (size_t j = 0; j < blockq_reply_count(records); j++) {
            const char *record = blockq_reply_bytes(blockq_reply_element(records, j), NULL);
            if (record != NULL) {
                buffer_format(&text, "%s%s", text.size == 0 ? "" : " ", record);
            }
        }
    }
    assert_string_equal(text.data, expected);
    buffer_free(&text);
    blockq_reply_free(blocks);
}

void check_outcome(blockq_status status, const char *message, blockq_status expected,
                   const char *words, const char *file, int line)
{
    if (status != expected) {
        print_error("expected %s, got %s: %s\n", blockq_status_name(expected),
                    blockq_status_name(status), status == BLOCKQ_OK ? "" : message);
        _fail(file, line);
    }
    check_contains(message, words, file, line);
}
