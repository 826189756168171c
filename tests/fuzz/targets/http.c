/*
 * HTTP requests, through the routes to a real store. An input is a choice of pieces, and a stream.
 * Each request must end. What comes back must be whole responses, whose JSON is valid, and none may
 * report a fault of the broker's own.
 */
#include "broker/http/http.h"

#include <jansson.h>
#include <stdlib.h>

#include "broker/http/exchange/problem.h"
#include "common/text.h"
#include "tests/fuzz/fixture.h"
#include "tests/fuzz/fuzz.h"

#define STEPS_MAX 100000

#define HEAD " HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer " ADMIN_SECRET "\r\n"

static void check_json(struct slice body)
{
    json_t *value = json_loadb(body.data, body.size, JSON_ALLOW_NUL, NULL);
    require(json_is_object(value));
    json_decref(value);
}

/* Takes one response off the bytes. That to a HEAD has no body, whatever it says. */
static void check_response(struct slice *bytes)
{
    uint64_t status = 0;
    uint64_t length = 0;
    bool is_json = false;
    require(slice_starts_with(*bytes, slice_of("HTTP/1.1 ")));
    require(text_to_number(slice_at(bytes->data + strlen("HTTP/1.1 "), 3), &status));
    require(status != HTTP_INTERNAL_SERVER_ERROR);

    bool is_stored = false;
    for (struct slice line; (line = text_take_until(bytes, '\n')).size > 1;) {
        require(line.data[--line.size] == '\r' && text_is_printable(line));
        struct slice name = text_take_until(&line, ':');
        if (slice_is_word(name, "Content-Length")) {
            require(text_to_number(text_trim(line), &length));
        }
        is_json = is_json || slice_ends_with(line, slice_of("json"));
        is_stored = is_stored || slice_is_word(name, "Blockq-Version");
    }

    struct slice body = input_take(bytes, length);
    require(body.size == length || body.size == 0);
    if (is_json && !is_stored && body.size > 0) {
        check_json(body);
    }
}

static void maintain(struct store *store)
{
    struct error error;
    if (store_maintenance_in_us(store, store_moment_now()) == 0) {
        store_maintain(store, store_moment_now());
    }
    require_ok(store_flush(store, FLUSH_NOW, &error), &error);
}

/* Steps until more input is wanted, and checks what that gave. */
static void serve(struct http *http, struct session *session, struct slice *input)
{
    struct buffer out = {0};
    enum next next = NEXT_REQUEST;
    int steps = 0;
    do {
        require(steps++ < STEPS_MAX);
        next = http_step(http, input, next == NEXT_WAIT ? MUST_ANSWER : MAY_WAIT, &out).next;
        maintain(session->service->store);
    } while (next != NEXT_REQUEST);

    for (struct slice rest = buffer_slice(&out); rest.size > 0;) {
        check_response(&rest);
    }
    buffer_free(&out);
}

static void serve_stream(struct session *session, struct fragmenter fragmenter, struct slice stream)
{
    struct http *http = http_open(session);
    require(http != NULL);
    while (stream.size > 0 && !session->ended) {
        struct slice piece = fragmenter_take(&fragmenter, &stream);
        char *copy = input_copy(piece);
        struct slice input = slice_at(copy, piece.size);
        while (input.size > 0 && !session->ended) {
            serve(http, session, &input);
        }
        free(copy);
    }
    http_close(http);
}

static void run(void *state, struct slice input)
{
    struct fixture *fixture = state;
    struct session session;

    /* A purge has to wait for its compaction, and fails as it may not wait. */
    if (input.size == 0 || memmem(input.data, input.size, "urge", strlen("urge")) != NULL) {
        return;
    }
    fixture_start(fixture);
    session_open(&session, &fixture->service, "fuzzer");

    unsigned choice = input_take_byte(&input);
    serve_stream(&session, choice == 0 ? (struct fragmenter){0} : fragmenter_choose(choice), input);

    session_close(&session);
    fixture_reset(fixture);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char *const STREAMS[] = {
        "POST /v1/queues/q/push?delay=0" HEAD "Content-Type: application/json\r\n"
        "Idempotency-Key: \"k\"\r\nContent-Length: "
        "33\r\n\r\n[\"a\",{\"base64\":\"AAE=\"},{\"n\":[1]}]"
        "POST /v1/queues/q/lease" HEAD "Content-Length: 22\r\n\r\n{\"wait\":5,\"count\":\"2\"}"
        "POST /v1/queues/q/ack?token=1-0-1&records=0,1" HEAD "\r\n"
        "GET /metrics" HEAD "\r\n",

        "POST /v1/queues/a%2fb/push" HEAD "Content-Type: text/plain; charset=\"utf-8\"\r\n"
        "Transfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n5\r\na\r\nb\n\r\n0\r\nA: "
        "b\r\n\r\n"
        "PATCH /v1/queues/a/b/settings" HEAD "Content-Length: 8\r\n\r\npaused=1"
        "POST /v1/queues//redrive?name=a/b&split" HEAD "\r\n",

        "POST /v1/queues/t/subscribe?queue=q&where-key=k&where-value=v" HEAD "\r\n"
        "POST /v1/queues/t/push?format=csv&group=g&attribute.k=v" HEAD
        "Content-Length: 8\r\n\r\na;b\n1;2\n"
        "POST /v1/queues/q/push?format=envelope" HEAD
        "Content-Length: 37\r\n\r\n{\"record\":\"a\",\"attributes\":{\"k\":\"v\"}}"
        "POST /v1/queues/a/lease?or=b&or=q" HEAD "\r\n"
        "GET /v1/queues/q/records?match=a" HEAD "\r\n"
        "POST /v1/queues/q/cancel" HEAD "Content-Length: 17\r\n\r\n{\"ids\":[\"0-0-0\"]}",

        "PUT /v1/files/f?meta.k=v+w" HEAD "If-None-Match: *\r\nContent-Type: a/b; charset=c\r\n"
        "Content-Length: 5\r\n\r\nhello"
        "GET /v1/files/f?version=0" HEAD "Range: bytes=1-3\r\nIf-None-Match: W/\"a\", \"b\"\r\n\r\n"
        "PATCH /v1/meta/f" HEAD "Content-Length: 19\r\n\r\n{\"k\":null,\"l\":true}"
        "HEAD /v1/files/f" HEAD "\r\nDELETE /v1/files/f" HEAD "If-Match: *\r\n\r\n",

        "POST /v1/versions/f?staged&if-version=none" HEAD "\r\n"
        "PUT /v1/block/f?id=3&version=0" HEAD "Content-Length: 1\r\n\r\n\xff"
        "POST /v1/publish/f?version=0" HEAD "\r\nGET /v1/blocks/f?data=1" HEAD "\r\n"
        "GET /v1/search?q=%22a+b%22" HEAD "\r\nGET http://h/readyz?write HTTP/1.0\r\n\r\n",
    };
    for (size_t i = 0; i < COUNT_OF(STREAMS); i++) {
        const char choice = (char)i;
        seeds_add(seeds, slice_at(&choice, 1), slice_of(STREAMS[i]));
    }
}

const struct target HTTP_TARGET = {
    .name = "http",
    .add_seeds = add_seeds,
    .run = run,
    .open = fixture_open,
    .close = fixture_close,
};
