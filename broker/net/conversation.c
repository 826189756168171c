#include "broker/net/conversation.h"

#include "broker/access/login.h"
#include "broker/commands/dispatch.h"
#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"

#define TURN_US 2000

/* Some clients write a whole pipeline before they read, so this is generous once logged in. */
#define UNSENT_BYTES_MAX          (32 * MIB)
#define HTTP_UNSENT_BYTES_MAX     MIB
#define STRANGER_UNSENT_BYTES_MAX (4 * KIB)

/* Behind a waiting lease, reading goes on only so far. */
#define WAITING_BACKLOG_BYTES (64 * KIB)

/* A transaction, or a body in chunks, is expected to grow to this many times its size. */
#define UNDECLARED_FACTOR 4

bool conversation_open(struct conversation *conversation, struct service *service,
                       enum dialect dialect, const char *peer)
{
    *conversation = (struct conversation){.state = CONVERSATION_HUNGRY};
    session_open(&conversation->session, service, peer);
    if (dialect == DIALECT_HTTP) {
        conversation->http = http_open(&conversation->session);
    }
    return dialect != DIALECT_HTTP || conversation->http != NULL;
}

void conversation_close(struct conversation *conversation)
{
    waiters_leave(&conversation->session.service->waiters, &conversation->waiter);
    http_close(conversation->http);
    buffer_free(&conversation->outbox.bytes);
    request_parser_free(&conversation->parser);
    buffer_free(&conversation->input);
    session_close(&conversation->session);
}

struct slice conversation_backlog(const struct conversation *conversation)
{
    return slice_after(buffer_slice(&conversation->input), conversation->consumed);
}

size_t conversation_unfinished_bytes(const struct conversation *conversation)
{
    if (conversation->http != NULL) {
        return conversation_backlog(conversation).size + http_body_bytes(conversation->http);
    }
    return conversation_backlog(conversation).size +
           conversation->session.transaction.requests.size;
}

size_t conversation_expected_bytes(const struct conversation *conversation)
{
    size_t backlog_bytes = conversation_backlog(conversation).size;
    if (conversation->http != NULL) {
        size_t declared = http_declared_bytes(conversation->http);
        return declared > 0 ? larger(declared, conversation_unfinished_bytes(conversation))
                            : UNDECLARED_FACTOR * conversation_unfinished_bytes(conversation);
    }
    return larger(request_expected_bytes(&conversation->parser), backlog_bytes) +
           UNDECLARED_FACTOR * conversation->session.transaction.requests.size;
}

size_t conversation_answer_bytes(const struct conversation *conversation)
{
    return conversation->http != NULL ? http_answer_bytes(conversation->http) : 0;
}

size_t conversation_parsed_memory(const struct conversation *conversation)
{
    if (conversation->http != NULL) {
        return http_held_bytes(conversation->http);
    }
    return conversation->session.transaction.requests.capacity +
           conversation->parser.spans.capacity + conversation->parser.words.capacity;
}

bool conversation_wants_input(const struct conversation *conversation)
{
    if (conversation->input_ended) {
        return false;
    }
    if (conversation->state == CONVERSATION_WAITING) {
        return conversation_backlog(conversation).size < WAITING_BACKLOG_BYTES;
    }
    return conversation->state == CONVERSATION_HUNGRY;
}

static enum conversation_state give_up(struct conversation *conversation, const struct error *error)
{
    /* A protocol error quotes the input, which may hold a secret. */
    struct session *session = &conversation->session;
    log_limited(session->service->log, &session->service->client_warnings, "closing %s: %s",
                session->peer,
                error->status == STATUS_ERR ? "it does not speak RESP" : error->message);
    if (conversation->http != NULL) {
        http_abort(conversation->http, error, &conversation->outbox.bytes);
    } else {
        resp_write_error(&conversation->outbox.bytes, error);
    }
    return CONVERSATION_OVER;
}

static enum conversation_state wait_in_line(struct conversation *conversation, struct sequel sequel)
{
    struct waiter *waiter = &conversation->waiter;
    if (waiter->line != NULL) {
        return CONVERSATION_WAITING;
    }

    waiter->interest = sequel.interest;
    conversation->wait_ms = sequel.wait_ms;
    if (waiters_join(&conversation->session.service->waiters, sequel.name, waiter)) {
        return CONVERSATION_WAITING;
    }

    struct error error;
    error_no_memory(&error);
    return give_up(conversation, &error);
}

static bool is_cramped(const struct conversation *conversation)
{
    return conversation->session.short_of_memory &&
           outbox_unsent(&conversation->outbox) >= SMALL_REPLY_BYTES;
}

static enum conversation_state follow(struct conversation *conversation, struct sequel sequel)
{
    /* Without memory even for an error, the replies would fall out of step. */
    if (conversation->outbox.bytes.failed) {
        return CONVERSATION_OVER;
    }

    switch (sequel.next) {
    case NEXT_WAIT:
        return wait_in_line(conversation, sequel);
    case NEXT_ROOM:
        return CONVERSATION_CRAMPED;
    case NEXT_STEP:
        return CONVERSATION_BUSY;
    case NEXT_REQUEST:
        break;
    }

    if (conversation->session.ended) {
        return CONVERSATION_OVER;
    }
    bool more = conversation_backlog(conversation).size > 0 || conversation->input_ended;
    return more ? CONVERSATION_BUSY : CONVERSATION_HUNGRY;
}

static enum conversation_state starve(const struct conversation *conversation)
{
    return conversation->input_ended ? CONVERSATION_OVER : CONVERSATION_HUNGRY;
}

static enum conversation_state run_resp(struct conversation *conversation, enum patience patience)
{
    struct session *session = &conversation->session;
    struct request request;
    struct error error;

    switch (request_parse(&conversation->parser, conversation_backlog(conversation),
                          session_limits(session), &request, &error)) {
    case REQUEST_PARTIAL:
        return starve(conversation);
    case REQUEST_REFUSED:
        return give_up(conversation, &error);
    case REQUEST_COMPLETE:
        break;
    }
    if (is_cramped(conversation)) {
        return CONVERSATION_CRAMPED;
    }

    struct sequel sequel = dispatch(session, &request, patience, &conversation->outbox.bytes);
    if (sequel.next == NEXT_REQUEST) {
        conversation->consumed += request.raw.size;
        request_next(&conversation->parser);
    }
    return follow(conversation, sequel);
}

static enum conversation_state run_http(struct conversation *conversation, enum patience patience)
{
    struct slice input = conversation_backlog(conversation);
    if (input.size == 0 && http_wants_input(conversation->http)) {
        return starve(conversation);
    }
    if (is_cramped(conversation)) {
        return CONVERSATION_CRAMPED;
    }

    struct sequel sequel =
        http_step(conversation->http, &input, patience, &conversation->outbox.bytes);
    conversation->consumed = conversation->input.size - input.size;
    return follow(conversation, sequel);
}

static enum conversation_state run_first(struct conversation *conversation, enum patience patience)
{
    if (conversation->session.killed) {
        return CONVERSATION_OVER;
    }
    return conversation->http != NULL ? run_http(conversation, patience)
                                      : run_resp(conversation, patience);
}

static void enter(struct conversation *conversation, enum conversation_state state)
{
    struct service *service = conversation->session.service;
    conversation->state = state;
    if (state != CONVERSATION_WAITING) {
        waiters_leave(&service->waiters, &conversation->waiter);
    }

    outbox_release(&conversation->outbox, store_durable_round(service->store));
    outbox_hold(&conversation->outbox, store_newest_round(service->store));
}

static void step(struct conversation *conversation, enum patience patience)
{
    struct store *store = conversation->session.service->store;
    uint64_t start_work = store_total_work(store);
    conversation->session.is_waiting = conversation->waiter.line != NULL;
    enter(conversation,
          run_first(conversation, conversation->peer_left ? PATIENCE_GONE : patience));
    store_count_step(store, start_work);
}

void conversation_certify(struct conversation *conversation, struct slice common_name)
{
    struct session *session = &conversation->session;
    struct service *service = session->service;
    struct error ignored;
    if (conversation->http != NULL) {
        http_certify(conversation->http, common_name);
        return;
    }

    store_begin(service->store, store_moment_now());
    if (!login_with_certificate(session, common_name) &&
        !change_failed(store_change(service->store))) {
        log_limited(service->log, &service->login_warnings,
                    "%s has a certificate for '%s', which is no valid token's name", session->peer,
                    text_excerpt(common_name).text);
    }
    store_end(service->store, &ignored);
}

bool conversation_check_login(struct conversation *conversation)
{
    struct service *service = conversation->session.service;
    struct error error;
    if (!conversation->session.logged_in || conversation->state == CONVERSATION_OVER) {
        return true;
    }

    store_begin(service->store, store_moment_now());
    login_check(&conversation->session);
    if (store_end(service->store, &error) == STATUS_OK) {
        return true;
    }
    shard_state_review_refusal(&service->shard_state, &error);
    enter(conversation, give_up(conversation, &error));
    return false;
}

bool conversation_retry(struct conversation *conversation, enum patience patience)
{
    step(conversation, patience);
    return conversation->state != CONVERSATION_WAITING;
}

static bool is_choked(const struct conversation *conversation)
{
    size_t most = conversation->http != NULL ? HTTP_UNSENT_BYTES_MAX : UNSENT_BYTES_MAX;
    return outbox_unsent(&conversation->outbox) >=
           (conversation->session.logged_in ? most : STRANGER_UNSENT_BYTES_MAX);
}

void conversation_run(struct conversation *conversation)
{
    bool waits = conversation->state == CONVERSATION_WAITING && !conversation->peer_left;
    if (waits || conversation->state == CONVERSATION_OVER) {
        return;
    }

    uint64_t end_us = clock_uptime_us() + TURN_US;
    do {
        if (conversation->state != CONVERSATION_WAITING && is_choked(conversation)) {
            conversation->state = CONVERSATION_CHOKED;
            break;
        }
        step(conversation, PATIENCE_FULL);
        struct service *service = conversation->session.service;
        waiters_serve(&service->waiters, service->store);
    } while (conversation->state == CONVERSATION_BUSY && clock_uptime_us() < end_us);

    if (conversation->consumed >= conversation_backlog(conversation).size) {
        buffer_consume(&conversation->input, conversation->consumed);
        conversation->consumed = 0;
    }
}
