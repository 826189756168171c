#include "tests/fuzz/web.h"

#include <jansson.h>
#include <stdlib.h>

#include "broker/http/exchange/problem.h"
#include "broker/http/http.h"
#include "broker/http/sqs/output.h"
#include "common/text.h"

#define STEPS_MAX     100000
#define XML_DEPTH_MAX 10

static void check_json(struct slice body)
{
    json_t *value = json_loadb(body.data, body.size, JSON_ALLOW_NUL, NULL);
    require(json_is_object(value));
    json_decref(value);
}

/* Whether users' text has stayed text: each tag is a plain name, and is closed in its turn. */
static void check_xml(struct slice body)
{
    struct slice open[XML_DEPTH_MAX];
    size_t depth = 0;
    require(is_sqs_text(body) && slice_starts_with(body, slice_of("<?xml ")));
    text_take_until(&body, '>');
    while (body.size > 0) {
        struct slice text = text_take_until(&body, '<');
        struct slice tag = text_take_until(&body, '>');
        struct slice name = depth == 0 ? text_take_until(&tag, ' ') : tag;
        require(memchr(text.data, '>', text.size) == NULL && name.size > 0);
        if (name.data[0] == '/') {
            require(depth > 0 && slice_equal(slice_after(name, 1), open[--depth]));
        } else if (slice_ends_with(name, slice_of("Result/"))) {
            require(text_is_made_of(slice_at(name.data, name.size - 1), ""));
        } else if (!slice_equal(name, slice_of("Detail/"))) {
            require(depth < XML_DEPTH_MAX && text_is_made_of(name, ""));
            open[depth++] = name;
        }
    }
    require(depth == 0);
}

/* Takes one response off the bytes. That to a HEAD has no body, whatever it says. */
static void check_response(struct slice *bytes)
{
    uint64_t status = 0;
    uint64_t length = 0;
    bool is_json = false;
    bool is_xml = false;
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
        is_json = is_json || slice_ends_with(line, slice_of("json")) ||
                  slice_ends_with(line, slice_of("json-1.0"));
        is_xml = is_xml || slice_ends_with(line, slice_of("text/xml"));
        is_stored = is_stored || slice_is_word(name, "Blockq-Version");
    }

    struct slice body = input_take(bytes, length);
    require(body.size == length || body.size == 0);
    if (is_json && !is_stored && body.size > 0) {
        check_json(body);
    }
    if (is_xml && !is_stored && body.size > 0) {
        check_xml(body);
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

bool serve_stream(struct fixture *fixture, struct fragmenter fragmenter, struct slice stream)
{
    struct session session;
    fixture_start(fixture);
    session_open(&session, &fixture->service, "fuzzer");
    struct http *http = http_open(&session);
    require(http != NULL);

    while (stream.size > 0 && !session.ended) {
        struct slice piece = fragmenter_take(&fragmenter, &stream);
        char *copy = input_copy(piece);
        struct slice input = slice_at(copy, piece.size);
        while (input.size > 0 && !session.ended) {
            serve(http, &session, &input);
        }
        free(copy);
    }

    bool has_logged_in = session.logged_in;
    http_close(http);
    session_close(&session);
    fixture_reset(fixture);
    return has_logged_in;
}
