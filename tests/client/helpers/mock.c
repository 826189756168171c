#include "tests/client/helpers/mock.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/resp.h"

#define HELLO_REPLY "%1\r\n+server\r\n+blockq\r\n"
#define READ_BYTES  4096
#define BACKLOG     8
#define POLL_MS     2

struct mock {
    int listener;
    pthread_t thread;
    const struct step *script;
    size_t steps;
    atomic_size_t heard;
    atomic_bool is_finishing;
    struct buffer transcript;
};

/* False once the mock is finishing and there is nothing left to read. */
static bool await_input(const struct mock *mock, int fd)
{
    struct pollfd watch = {.fd = fd, .events = POLLIN};
    for (;;) {
        bool is_last_look = mock->is_finishing;
        if (poll(&watch, 1, POLL_MS) > 0) {
            return true;
        }
        if (is_last_look) {
            return false;
        }
    }
}

size_t mock_parse(struct slice input, struct buffer *line)
{
    struct resp_item item;
    buffer_truncate(line, 0);
    if (resp_read(input, &item) != RESP_COMPLETE) {
        return 0;
    }
    size_t size = item.size;
    for (int64_t left = item.number; left > 0; left--) {
        if (resp_read(slice_after(input, size), &item) != RESP_COMPLETE) {
            return 0;
        }
        buffer_format(line, "%.*s%s", SLICE_ARGS(item.text), left > 1 ? " " : "\n");
        size += item.size;
    }
    return size;
}

static bool read_request(const struct mock *mock, int fd, struct buffer *input, struct buffer *line)
{
    size_t size = 0;
    while ((size = mock_parse(buffer_slice(input), line)) == 0) {
        char *room = buffer_reserve(input, READ_BYTES);
        ssize_t count = await_input(mock, fd) ? recv(fd, room, READ_BYTES, 0) : 0;
        if (count <= 0) {
            return false;
        }
        input->size += (size_t)count;
    }
    buffer_consume(input, size);
    return true;
}

static struct step choose_step(struct mock *mock, const char *line)
{
    if (slice_starts_with(slice_of(line), slice_of("HELLO"))) {
        buffer_format(&mock->transcript, "HELLO\n");
        return (struct step){.reply = HELLO_REPLY};
    }
    buffer_format(&mock->transcript, "%s", line);
    size_t index = mock->heard++;
    return index < mock->steps ? mock->script[index] : (struct step){0};
}

static void send_reply(int fd, struct step step)
{
    size_t size = step.reply == NULL ? 0 : strlen(step.reply);
    size_t piece = step.trickles ? 1 : size;
    for (size_t sent = 0; sent < size; sent += piece) {
        send(fd, step.reply + sent, piece, MSG_NOSIGNAL);
        poll(NULL, 0, step.trickles ? POLL_MS : 0);
    }
}

static void serve_connection(struct mock *mock, int fd)
{
    struct buffer input = {0};
    struct buffer line = {0};
    struct step step = {0};
    while (!step.hangs_up && read_request(mock, fd, &input, &line)) {
        step = choose_step(mock, line.data);
        send_reply(fd, step);
    }
    buffer_free(&line);
    buffer_free(&input);
}

static void *serve(void *argument)
{
    struct mock *mock = argument;
    while (await_input(mock, mock->listener)) {
        int fd = accept4(mock->listener, NULL, NULL, SOCK_CLOEXEC);
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        serve_connection(mock, fd);
        close(fd);
    }
    return NULL;
}

int mock_bind(struct address_text *bound)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    assert_int_equal(bind(fd, (struct sockaddr *)&address, size), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)&address, &size), 0);
    *bound =
        address_format(&(struct address){.host = DEFAULT_HOST, .port = ntohs(address.sin_port)});
    return fd;
}

int mock_socket(blockq_client *client)
{
    struct address_text address;
    int fd = mock_bind(&address);
    assert_succeeds(client, blockq_client_set_text(client, BLOCKQ_CLIENT_ADDRESS, address.text));
    return fd;
}

struct mock *mock_start(blockq_client *client, const struct step *script, size_t steps)
{
    struct mock *mock = calloc(1, sizeof *mock);
    mock->listener = mock_socket(client);
    mock->script = script;
    mock->steps = steps;
    buffer_format(&mock->transcript, "%s", "");
    assert_int_equal(listen(mock->listener, BACKLOG), 0);
    assert_int_equal(pthread_create(&mock->thread, NULL, serve, mock), 0);

    assert_succeeds(client, blockq_client_set_number(client, BLOCKQ_CLIENT_PLAINTEXT, 1));
    assert_succeeds(client, blockq_client_set_text(client, BLOCKQ_CLIENT_TOKEN, "mock"));
    return mock;
}

void mock_await(struct mock *mock, size_t requests)
{
    for (uint64_t start_ms = clock_uptime_ms(); mock->heard < requests;) {
        pause_before_deadline(start_ms);
    }
}

struct buffer mock_stop(struct mock *mock)
{
    mock->is_finishing = true;
    pthread_join(mock->thread, NULL);
    close(mock->listener);
    struct buffer transcript = mock->transcript;
    free(mock);
    return transcript;
}

void mock_finish(struct mock *mock, const char *expected)
{
    struct buffer transcript = mock_stop(mock);
    if (expected != NULL) {
        assert_string_equal(transcript.data, expected);
    }
    buffer_free(&transcript);
}
