#include "broker/http/http.h"

#include <stdlib.h>

#include "broker/call/cluster.h"
#include "broker/forward/forward.h"
#include "broker/http/admission.h"
#include "broker/http/exchange/command.h"
#include "broker/http/relay.h"
#include "broker/http/sqs/sqs.h"

struct http {
    struct exchange exchange;
    struct http_relay relay;
    struct sqs *sqs; /* NULL until a request is one of that API */
    bool is_sqs;     /* the one under way is */
};

struct http *http_open(struct session *session)
{
    struct http *http = calloc(1, sizeof *http);
    if (http != NULL) {
        http->exchange.session = session;
    }
    return http;
}

static void reset(struct http *http)
{
    struct exchange *exchange = &http->exchange;
    if (http->is_sqs) {
        sqs_reset(http->sqs);
    }
    http->is_sqs = false;
    task_end(&exchange->task);
    forward_finish(exchange->session);
    http_relay_free(&http->relay);
    buffer_free(&exchange->body);
    buffer_free(&exchange->headers);
    command_free(exchange);
    buffer_free(&exchange->pairs.map);
    buffer_free(&exchange->parameters.map);
    buffer_free(&exchange->name);
    message_free(&exchange->message);
    *exchange = (struct exchange){.session = exchange->session};
}

void http_close(struct http *http)
{
    if (http != NULL) {
        reset(http);
        sqs_close(http->sqs);
        free(http);
    }
}

bool http_wants_input(const struct http *http)
{
    const struct exchange *exchange = &http->exchange;
    return exchange->phase == PHASE_HEAD ||
           (exchange->phase == PHASE_BODY && exchange->message.stage != MESSAGE_WHOLE);
}

static bool begin_sqs(struct http *http)
{
    if (http->sqs == NULL) {
        http->sqs = sqs_open(http->exchange.session->service);
    }
    http->is_sqs = http->sqs != NULL;
    return http->is_sqs || problem_no_memory(&http->exchange.problem);
}

static void read_head(struct http *http, struct slice *input)
{
    struct exchange *exchange = &http->exchange;
    if (message_feed(&exchange->message, input, &exchange->problem) &&
        exchange->message.stage != MESSAGE_HEAD &&
        (sqs_is_meant(&exchange->message) ? begin_sqs(http) : admit_target(exchange))) {
        exchange->phase = PHASE_LOGIN;
    }
}

static bool check_body_size(struct http *http)
{
    return http->is_sqs ? sqs_admit_body_size(http->sqs, &http->exchange)
                        : admit_body_size(&http->exchange);
}

static void log_in(struct http *http)
{
    struct exchange *exchange = &http->exchange;
    const struct message *message = &exchange->message;
    if (http->is_sqs || !exchange->route->is_public) {
        name_client(exchange);
    }
    if (!(http->is_sqs ? sqs_admit_head(http->sqs, exchange) : admit_user(exchange)) ||
        !check_body_size(http)) {
        return;
    }

    exchange->phase = PHASE_BODY;
    if (message->stage == MESSAGE_BODY && message_is_http_1_1(message) &&
        slice_is_word(message_header(message, HEADER_EXPECT), "100-continue")) {
        buffer_format(exchange->out, "HTTP/1.1 100 Continue\r\n\r\n");
    }
}

static void read_body(struct http *http, struct slice *input)
{
    struct exchange *exchange = &http->exchange;
    struct message *message = &exchange->message;
    bool valid = message->stage == MESSAGE_WHOLE ||
                 (message_feed(message, input, &exchange->problem) && check_body_size(http));
    if (valid && message->stage == MESSAGE_WHOLE &&
        (http->is_sqs ? sqs_admit_request(http->sqs, exchange) : admit_parameters(exchange))) {
        exchange->phase = PHASE_SERVE;
    }
}

static void send_problem(struct http *http)
{
    struct exchange *exchange = &http->exchange;
    if (exchange->head_sent) {
        /* The only way left to tell the client is to end the response short of its length. */
        exchange->session->ended = true;
        exchange->phase = PHASE_DONE;
    } else if (exchange->session->is_relayed && exchange->session->was_redirected) {
        http_relay_refuse(exchange);
    } else if (http->is_sqs) {
        sqs_send_problem(http->sqs, exchange);
    } else {
        response_send_problem(exchange);
    }
}

/* After a NOTLEADER. What the route has done is dropped, but for records that it has only split. */
static void begin_forward(struct http *http)
{
    struct exchange *exchange = &http->exchange;
    if (exchange->head_sent || (!http->is_sqs && exchange->route->is_local)) {
        redirect_for_client(exchange->session, &exchange->problem.error);
        exchange->session->ended = true;
        return;
    }

    http_relay_begin(&http->relay, exchange, http->is_sqs);
    if (http->is_sqs) {
        sqs_forget_fault(http->sqs);
    } else if (exchange->route->body != BODY_RECORDS) {
        task_end(&exchange->task);
    }
}

static void serve(struct exchange *exchange)
{
    if (exchange->route->serve != NULL) {
        exchange->route->serve(exchange);
    } else {
        command_begin_route(exchange);
        if (exchange->route->body == BODY_BYTES) {
            command_add(exchange, "DATA", buffer_slice(&exchange->message.body));
        }
        command_respond(exchange);
    }

    if (exchange->phase != PHASE_JSON) {
        command_free(exchange);
    }
    if (exchange->phase == PHASE_SERVE && exchange_can_continue(exchange)) {
        exchange->outcome.next = NEXT_STEP;
    }
}

struct outcome http_step(struct http *http, struct slice *input, enum wait_policy wait_policy,
                         struct buffer *out)
{
    struct exchange *exchange = &http->exchange;
    exchange->wait_policy = wait_policy;
    exchange->out = out;
    exchange->outcome = (struct outcome){0};

    if (exchange->phase == PHASE_HEAD) {
        read_head(http, input);
    }
    if (exchange->phase == PHASE_LOGIN) {
        log_in(http);
    }
    if (exchange->phase == PHASE_BODY) {
        read_body(http, input);
    }
    if (exchange->phase == PHASE_SERVE && http->is_sqs) {
        sqs_serve(http->sqs, exchange);
    } else if (exchange->phase == PHASE_SERVE) {
        serve(exchange);
    }
    if (exchange->phase == PHASE_JSON) {
        command_finish_json(exchange);
    }
    if (problem_is_set(&exchange->problem) && forward_is_planned(exchange->session)) {
        begin_forward(http);
    }
    if (exchange->phase == PHASE_FORWARD && !problem_is_set(&exchange->problem)) {
        http_relay_step(&http->relay, exchange);
    }

    if (problem_is_set(&exchange->problem)) {
        send_problem(http);
    }
    if (exchange->phase == PHASE_DONE) {
        /* A route may give up on a command between two of its steps. */
        task_end(&exchange->session->task);
        reset(http);
    }
    return exchange->outcome;
}

void http_abort(struct http *http, const struct error *error, struct buffer *out)
{
    struct exchange *exchange = &http->exchange;
    exchange->session->ended = true;
    if (exchange->phase != PHASE_HEAD ||
        (exchange->session->is_relayed && exchange->session->was_redirected)) {
        exchange->out = out;
        problem_from_error(&exchange->problem, error);
        send_problem(http);
        reset(http);
    }
}

struct footprint http_footprint(const struct http *http, size_t unread_bytes)
{
    const struct exchange *exchange = &http->exchange;
    const struct message *message = &exchange->message;
    size_t bytes = unread_bytes + message->body.size;
    size_t declared =
        message->has_header[HEADER_TRANSFER_ENCODING] ? 0 : message_body_bytes(message);
    return (struct footprint){
        .unfinished_bytes = bytes,
        .expected_bytes = declared > 0 ? larger(declared, bytes) : UNDECLARED_FACTOR * bytes,
        .parsed_memory = message->body.capacity + exchange->parameters.map.capacity +
                         exchange->pairs.map.capacity + exchange->task_bytes,
        .reply_bytes =
            exchange->phase == PHASE_JSON ? exchange->reply.size + exchange->body.size : 0,
    };
}
