#include "broker/http/relay.h"

#include "broker/call/cluster.h"
#include "broker/forward/forward.h"

#define HEAD_END "\r\n\r\n"

/* No broker writes a longer one. */
#define RESPONSE_HEAD_BYTES_MAX (32 * KIB)

/* Its value names the leader, or says why there is none. */
#define REDIRECT_HEADER "Blockq-Redirect"

/* A signature may cover any header, so none changes, and a body in chunks goes as one chunk. */
static bool is_chunked(const struct message *message)
{
    return message->has_header[HEADER_TRANSFER_ENCODING];
}

static void write_head(const struct message *message, struct buffer *head)
{
    buffer_format(head, "%s %.*s HTTP/1.%d\r\n", message_method(message),
                  SLICE_ARGS(message->target), message_is_http_1_1(message) ? 1 : 0);
    for (struct slice lines = buffer_slice(&message->header_lines); lines.size > 0;) {
        struct slice line = text_take_until(&lines, '\n');
        buffer_append(head, line.data, line.size);
        buffer_append_text(head, "\r\n");
    }
    buffer_append_text(head, "\r\n");
    if (is_chunked(message) && message->body.size > 0) {
        buffer_format(head, "%zx\r\n", message->body.size);
    }
}

static struct slice ending_of(const struct message *message)
{
    if (!is_chunked(message)) {
        return slice_of("");
    }
    return slice_of(message->body.size > 0 ? "\r\n0" HEAD_END : "0" HEAD_END);
}

void http_relay_begin(struct http_relay *relay, struct exchange *exchange, bool is_one_command)
{
    const struct forward *forward = exchange->session->forward;
    relay->is_read = is_one_command ? forward->is_read : route_is_get(exchange->route);
    exchange->problem = (struct problem){0};
    exchange->phase = PHASE_FORWARD;
    buffer_truncate(&exchange->headers, 0);
    if (relay->head.size == 0) {
        write_head(&exchange->message, &relay->head);
    }
    if (relay->head.failed) {
        problem_no_memory(&exchange->problem);
    }
}

static void fail_lost(struct exchange *exchange)
{
    struct error error;
    forward_describe_loss(&error);
    problem_set(&exchange->problem, HTTP_BAD_GATEWAY, "%s", error.message);
}

static void refuse(const struct http_relay *relay, struct exchange *exchange)
{
    struct session *session = exchange->session;
    session->ended = true;
    if (relay->is_doubtful) {
        fail_lost(exchange);
    } else {
        struct error redirect = session->forward->redirect;
        redirect_for_client(session, &redirect);
        problem_from_error(&exchange->problem, &redirect);
    }
}

static void recover(struct http_relay *relay, struct exchange *exchange, bool may_have_run)
{
    struct forward *forward = exchange->session->forward;
    bool may_have_written = may_have_run && !relay->is_read;
    relay->is_doubtful = relay->is_doubtful || may_have_written;
    if (exchange->head_sent || (may_have_written && !forward->has_key)) {
        fail_lost(exchange);
    } else if (!forward_resend(forward)) {
        refuse(relay, exchange);
    }
}

/* Empty if it is missing. */
static struct slice header_of(struct slice head, const char *name)
{
    struct slice value = slice_of("");
    message_take_header(&head, slice_of(name), &value);
    return text_take_until(&value, '\r');
}

static void take_head(struct http_relay *relay, struct exchange *exchange)
{
    struct forward *forward = exchange->session->forward;
    struct slice head = link_input(forward->link);
    const char *end = memmem(head.data, head.size, HEAD_END, strlen(HEAD_END));
    if (end == NULL) {
        if (head.size > RESPONSE_HEAD_BYTES_MAX) {
            fail_lost(exchange);
        }
        return;
    }
    head.size = (size_t)(end - head.data) + strlen(HEAD_END);
    forward->link->taken += head.size;

    struct slice redirect = header_of(head, REDIRECT_HEADER);
    if (redirect.size > 0) {
        struct error error;
        error_set(&error, STATUS_NOTLEADER, "%.*s", SLICE_ARGS(redirect));
        forward_redirect(forward, &error);
    } else if (!slice_starts_with(head, slice_of("HTTP/1.1 100 "))) {
        buffer_append(exchange->out, head.data, head.size);
        exchange->head_sent = true;
        exchange->session->ended = slice_is_word(header_of(head, "Connection"), "close");
        if (!exchange_is_head(exchange)) {
            text_to_number(header_of(head, "Content-Length"), &relay->left_bytes);
        }
    }
}

/* Returns whether it has taken any. */
static bool take_input(struct http_relay *relay, struct exchange *exchange)
{
    struct forward *forward = exchange->session->forward;
    if (!forward_has_input(forward)) {
        return false;
    }
    size_t before = link_input(forward->link).size;
    if (!exchange->head_sent) {
        take_head(relay, exchange);
    }
    if (!exchange->head_sent) {
        return forward->link == NULL || link_input(forward->link).size < before ||
               problem_is_set(&exchange->problem);
    }

    struct slice body = link_input(forward->link);
    body.size = smaller(body.size, relay->left_bytes);
    buffer_append(exchange->out, body.data, body.size);
    forward->link->taken += body.size;
    relay->left_bytes -= body.size;
    if (relay->left_bytes == 0) {
        forward_release(forward);
        exchange->phase = PHASE_DONE;
    }
    return true;
}

void http_relay_step(struct http_relay *relay, struct exchange *exchange)
{
    struct forward *forward = exchange->session->forward;
    const struct message *message = &exchange->message;
    struct outgoing outgoing = {
        .protocol = LINK_HTTP,
        .parts = {buffer_slice(&relay->head), buffer_slice(&message->body), ending_of(message)},
        .wait_policy = exchange->wait_policy,
    };
    enum forward_event event =
        take_input(relay, exchange) ? FORWARD_RECEIVED : forward_advance(forward, &outgoing);

    if (event == FORWARD_LOST) {
        recover(relay, exchange,
                forward->sent_bytes ==
                    relay->head.size + message->body.size + ending_of(message).size);
    } else if (event == FORWARD_REFUSED) {
        refuse(relay, exchange);
    } else if (event == FORWARD_AGAIN) {
        exchange->phase = PHASE_SERVE;
    }
    if (exchange->phase != PHASE_DONE && !problem_is_set(&exchange->problem)) {
        exchange->outcome.next = event == FORWARD_WAITS ? NEXT_PEER : NEXT_STEP;
    }
}

void http_relay_refuse(struct exchange *exchange)
{
    buffer_truncate(&exchange->headers, 0);
    response_add_header(exchange, REDIRECT_HEADER, slice_of(exchange->problem.error.message));
    response_send_nothing(exchange, HTTP_SERVICE_UNAVAILABLE);
}

void http_relay_free(struct http_relay *relay)
{
    buffer_free(&relay->head);
    *relay = (struct http_relay){0};
}
