#include "broker/http/http.h"

#include <stdlib.h>

#include "broker/http/admission.h"
#include "broker/http/exchange/relay.h"
#include "broker/http/exchange/response.h"
#include "broker/http/routes/handlers.h"

struct http {
    struct exchange exchange;
    struct buffer certified_name;
};

struct http *http_open(struct session *session)
{
    struct http *http = calloc(1, sizeof *http);
    if (http != NULL) {
        http->exchange.session = session;
        session->protocol = RESP_3;
    }
    return http;
}

static void start_over(struct exchange *exchange)
{
    download_end(exchange);
    reader_free(&exchange->division.reader);
    scrape_end(exchange);
    buffer_free(&exchange->body);
    buffer_free(&exchange->headers);
    buffer_free(&exchange->cursor);
    buffer_free(&exchange->kept);
    relay_free(&exchange->relay);
    fields_free(&exchange->pairs);
    fields_free(&exchange->parameters);
    buffer_free(&exchange->name);
    message_free(&exchange->message);
    *exchange = (struct exchange){.session = exchange->session};
}

void http_close(struct http *http)
{
    if (http != NULL) {
        start_over(&http->exchange);
        buffer_free(&http->certified_name);
        free(http);
    }
}

void http_certify(struct http *http, struct slice common_name)
{
    buffer_append(&http->certified_name, common_name.data, common_name.size);
}

bool http_wants_input(const struct http *http)
{
    return http->exchange.phase == PHASE_HEAD || http->exchange.phase == PHASE_BODY;
}

static void read_head(struct exchange *exchange, struct slice *input)
{
    if (message_feed(&exchange->message, input, &exchange->problem) &&
        exchange->message.stage != MESSAGE_HEAD && admit_target(exchange)) {
        exchange->phase = PHASE_LOGIN;
    }
}

static void log_in(struct exchange *exchange, struct slice certified_name)
{
    const struct message *message = &exchange->message;
    if (!admit_user(exchange, certified_name) || !admit_body_size(exchange)) {
        return;
    }

    exchange->phase = PHASE_BODY;
    if (message->stage == MESSAGE_BODY && message_is_http_1_1(message) &&
        slice_is_word(message_header(message, HEADER_EXPECT), "100-continue")) {
        buffer_format(exchange->out, "HTTP/1.1 100 Continue\r\n\r\n");
    }
}

static void read_body(struct exchange *exchange, struct slice *input)
{
    struct message *message = &exchange->message;
    bool valid = message->stage == MESSAGE_WHOLE ||
                 (message_feed(message, input, &exchange->problem) && admit_body_size(exchange));
    if (valid && message->stage == MESSAGE_WHOLE && admit_parameters(exchange)) {
        exchange->phase = PHASE_SERVE;
    }
}

static void serve(struct exchange *exchange)
{
    if (exchange->route->serve != NULL) {
        exchange->route->serve(exchange);
    } else {
        serve_command(exchange);
    }

    if (exchange->phase != PHASE_ANSWER) {
        relay_free(&exchange->relay);
    }
    if (exchange->phase == PHASE_SERVE && exchange_goes_on(exchange)) {
        exchange->sequel.next = NEXT_STEP;
    }
}

struct sequel http_step(struct http *http, struct slice *input, enum patience patience,
                        struct buffer *out)
{
    struct exchange *exchange = &http->exchange;
    exchange->patience = patience;
    exchange->out = out;
    exchange->sequel = (struct sequel){0};

    if (exchange->phase == PHASE_HEAD) {
        read_head(exchange, input);
    }
    if (exchange->phase == PHASE_LOGIN) {
        log_in(exchange, buffer_slice(&http->certified_name));
    }
    if (exchange->phase == PHASE_BODY) {
        read_body(exchange, input);
    }
    if (exchange->phase == PHASE_SERVE) {
        serve(exchange);
    }
    if (exchange->phase == PHASE_ANSWER) {
        response_write_answer(exchange);
    }

    if (problem_is_set(&exchange->problem)) {
        response_send_problem(exchange);
    }
    if (exchange->phase == PHASE_DONE) {
        start_over(exchange);
    }
    return exchange->sequel;
}

void http_abort(struct http *http, const struct error *error, struct buffer *out)
{
    struct exchange *exchange = &http->exchange;
    exchange->session->ended = true;
    if (exchange->phase != PHASE_HEAD) {
        exchange->out = out;
        problem_from_error(&exchange->problem, error);
        response_send_problem(exchange);
        start_over(exchange);
    }
}

size_t http_body_bytes(const struct http *http)
{
    return http->exchange.message.body.size;
}

size_t http_declared_bytes(const struct http *http)
{
    const struct message *message = &http->exchange.message;
    return message->has_header[HEADER_TRANSFER_ENCODING] ? 0 : message_body_bytes(message);
}

size_t http_answer_bytes(const struct http *http)
{
    const struct exchange *exchange = &http->exchange;
    return exchange->phase == PHASE_ANSWER ? exchange->relay.reply.size + exchange->body.size : 0;
}

size_t http_held_bytes(const struct http *http)
{
    const struct exchange *exchange = &http->exchange;
    return exchange->message.body.capacity + exchange->parameters.text.capacity +
           exchange->pairs.text.capacity + exchange->kept.capacity +
           exchange->division.reader.text.capacity;
}
