#include "broker/net/processor.h"

#include <assert.h>

#include "broker/call/login.h"
#include "broker/forward/forward.h"
#include "common/bounds.h"
#include "common/clock.h"
#include "common/text.h"

#define TURN_US 2000

/* Some clients write a whole pipeline before they read, so this is generous once logged in. */
#define UNSENT_BYTES_MAX           (32 * MIB)
#define HTTP_UNSENT_BYTES_MAX      MIB
#define ANONYMOUS_UNSENT_BYTES_MAX (4 * KIB)

/* Behind a waiting request, only this much more is read. */
#define WAITING_BACKLOG_BYTES (64 * KIB)

bool processor_open(struct processor *processor, struct service *service, enum protocol protocol,
                    const char *peer)
{
    *processor = (struct processor){.state = PROCESSOR_NEEDS_INPUT};
    session_open(&processor->session, service, peer);
    if (protocol == PROTOCOL_HTTP) {
        processor->session.speaks_http = true;
        processor->http = http_open(&processor->session);
    }
    return protocol != PROTOCOL_HTTP || processor->http != NULL;
}

void processor_close(struct processor *processor)
{
    waiters_leave(&processor->session.service->waiters, &processor->waiter);
    http_close(processor->http);
    forward_close(&processor->session);
    buffer_free(&processor->outbox.bytes);
    request_parser_free(&processor->parser);
    buffer_free(&processor->input);
    session_close(&processor->session);
}

/* The input that has not run yet. */
static struct slice backlog(const struct processor *processor)
{
    return slice_after(buffer_slice(&processor->input), processor->consumed);
}

struct footprint processor_footprint(const struct processor *processor)
{
    size_t unread_bytes = backlog(processor).size;
    if (processor->http != NULL) {
        return http_footprint(processor->http, unread_bytes);
    }

    const struct request_parser *parser = &processor->parser;
    const struct buffer *queued = &processor->session.transaction.requests;
    return (struct footprint){
        .unfinished_bytes = unread_bytes + queued->size,
        .expected_bytes =
            larger(request_expected_bytes(parser), unread_bytes) + UNDECLARED_FACTOR * queued->size,
        .parsed_memory = queued->capacity + parser->spans.capacity + parser->words.capacity,
    };
}

bool processor_wants_input(const struct processor *processor)
{
    if (processor->input_ended) {
        return false;
    }
    if (processor_waits(processor)) {
        return backlog(processor).size < WAITING_BACKLOG_BYTES;
    }
    return processor->state == PROCESSOR_NEEDS_INPUT;
}

static enum processor_state write_last_error(struct processor *processor, const struct error *error)
{
    if (processor->http != NULL) {
        http_abort(processor->http, error, &processor->outbox.bytes);
    } else {
        resp_write_error(&processor->outbox.bytes, error);
    }
    return PROCESSOR_ENDED;
}

static enum processor_state end_with_error(struct processor *processor, const struct error *error)
{
    /* A protocol error quotes the input, which may hold a secret. */
    struct session *session = &processor->session;
    log_limited(session->service->log, &session->service->client_warnings, "closing %s: %s",
                session->peer,
                error->status == STATUS_ERR ? "it does not speak RESP" : error->message);
    return write_last_error(processor, error);
}

static enum processor_state join_waiters(struct processor *processor, struct outcome outcome)
{
    processor->wait_ms = outcome.wait.ms;
    if (waiters_join(&processor->session.service->waiters, &outcome.wait, &processor->waiter)) {
        return PROCESSOR_WAITING;
    }

    struct error error;
    error_no_memory(&error);
    return end_with_error(processor, &error);
}

static bool lacks_memory(const struct processor *processor)
{
    return processor->session.short_of_memory &&
           outbox_unsent(&processor->outbox) >= SMALL_REPLY_BYTES;
}

static enum processor_state state_after(struct processor *processor, struct outcome outcome)
{
    /* Without memory even for an error, the replies would no longer match the requests. */
    if (processor->outbox.bytes.failed) {
        return PROCESSOR_ENDED;
    }

    switch (outcome.next) {
    case NEXT_WAIT:
        return join_waiters(processor, outcome);
    case NEXT_MEMORY:
        return PROCESSOR_NEEDS_MEMORY;
    case NEXT_PEER:
        return PROCESSOR_FORWARDING;
    case NEXT_STEP:
        return PROCESSOR_BUSY;
    case NEXT_REQUEST:
        break;
    }

    if (processor->session.ended) {
        return PROCESSOR_ENDED;
    }
    bool more = backlog(processor).size > 0 || processor->input_ended;
    return more ? PROCESSOR_BUSY : PROCESSOR_NEEDS_INPUT;
}

static enum processor_state await_input(const struct processor *processor)
{
    return processor->input_ended ? PROCESSOR_ENDED : PROCESSOR_NEEDS_INPUT;
}

static enum processor_state run_resp(struct processor *processor, enum wait_policy wait_policy)
{
    struct session *session = &processor->session;
    struct request request;
    struct error error;

    switch (request_parse(&processor->parser, backlog(processor), session_limits(session), &request,
                          &error)) {
    case REQUEST_PARTIAL:
        return await_input(processor);
    case REQUEST_REFUSED:
        return end_with_error(processor, &error);
    case REQUEST_COMPLETE:
        break;
    }
    if (lacks_memory(processor)) {
        return PROCESSOR_NEEDS_MEMORY;
    }

    struct outcome outcome = relay_step(&processor->relay, session, &request, backlog(processor),
                                        wait_policy, &processor->outbox.bytes);
    if (outcome.next == NEXT_REQUEST) {
        processor->consumed += request.raw.size;
        request_next(&processor->parser);
    }

    /* Another broker's link can change to HTTP. */
    if (session->speaks_http) {
        processor->http = http_open(session);
        session->ended = session->ended || processor->http == NULL;
    }
    return state_after(processor, outcome);
}

static enum processor_state run_http(struct processor *processor, enum wait_policy wait_policy)
{
    struct slice input = backlog(processor);
    if (input.size == 0 && http_wants_input(processor->http)) {
        return await_input(processor);
    }
    if (lacks_memory(processor)) {
        return PROCESSOR_NEEDS_MEMORY;
    }

    struct outcome outcome =
        http_step(processor->http, &input, wait_policy, &processor->outbox.bytes);
    processor->consumed = processor->input.size - input.size;
    return state_after(processor, outcome);
}

static void enter(struct processor *processor, enum processor_state state)
{
    struct service *service = processor->session.service;
    assert(processor->state != PROCESSOR_ENDED && processor->consumed <= processor->input.size);
    processor->state = state;
    if (state != PROCESSOR_WAITING) {
        waiters_leave(&service->waiters, &processor->waiter);
    }
    if (state == PROCESSOR_ENDED) {
        forward_close(&processor->session);
    }

    outbox_release(&processor->outbox, store_durable_round(service->store));
    outbox_hold(&processor->outbox, store_newest_round(service->store));
}

static void step(struct processor *processor, enum wait_policy wait_policy)
{
    struct store *store = processor->session.service->store;
    uint64_t start_work = store_total_work(store);
    processor->session.is_waiting = processor->waiter.entry_count > 0;
    wait_policy = processor->peer_left ? CLIENT_GONE : wait_policy;
    if (processor->session.killed) {
        enter(processor, PROCESSOR_ENDED);
    } else if (processor->http != NULL) {
        enter(processor, run_http(processor, wait_policy));
    } else {
        enter(processor, run_resp(processor, wait_policy));
    }
    store_count_step(store, start_work);
}

void processor_certify(struct processor *processor, struct slice common_name)
{
    struct session *session = &processor->session;
    struct service *service = session->service;
    struct error ignored;
    if (common_name.size == 0) {
        return;
    }
    if (processor->http != NULL) {
        buffer_append(&session->certified_name, common_name.data, common_name.size);
        return;
    }

    struct change *change = store_begin(service->store, store_moment_now());
    if (!login_with_certificate(session, common_name) && !change_failed(change)) {
        login_note_refusal(session);
        log_limited(service->log, &service->login_warnings,
                    "%s has a certificate for '%s', which is no valid token's name", session->peer,
                    text_excerpt(common_name).text);
    }
    store_end(service->store, &ignored);
}

bool processor_check_login(struct processor *processor)
{
    struct service *service = processor->session.service;
    struct error error;
    if (!processor->session.logged_in || processor->state == PROCESSOR_ENDED) {
        return true;
    }

    store_begin(service->store, store_moment_now());
    login_check(&processor->session);
    if (store_end(service->store, &error) == STATUS_OK) {
        return true;
    }

    /* An error would pass for the reply to a request that its leader may still run. */
    login_redirect(&processor->session, &error);
    enter(processor, forward_is_under_way(&processor->session) ? PROCESSOR_ENDED
                                                               : end_with_error(processor, &error));
    return false;
}

bool processor_has_unconfirmed(const struct processor *processor)
{
    return processor->outbox.hold_count > 0 || processor->session.task.done > 0 ||
           processor_footprint(processor).reply_bytes > 0;
}

void processor_redirect(struct processor *processor)
{
    struct error error;
    error_set(&error, STATUS_NOTLEADER, "the leader has stopped; try again");
    processor->session.was_redirected = true;
    enter(processor, write_last_error(processor, &error));
}

bool processor_retry(struct processor *processor, enum wait_policy wait_policy)
{
    step(processor, wait_policy);
    return processor->state != PROCESSOR_WAITING;
}

static bool is_output_full(const struct processor *processor)
{
    size_t most = processor->http != NULL ? HTTP_UNSENT_BYTES_MAX : UNSENT_BYTES_MAX;
    return outbox_unsent(&processor->outbox) >=
           (processor->session.logged_in ? most : ANONYMOUS_UNSENT_BYTES_MAX);
}

void processor_run(struct processor *processor)
{
    bool waits = processor->state == PROCESSOR_WAITING && !processor->peer_left;
    if (waits || processor->state == PROCESSOR_ENDED) {
        return;
    }

    uint64_t end_us = clock_uptime_us() + TURN_US;
    do {
        if (processor->state != PROCESSOR_WAITING && is_output_full(processor)) {
            processor->state = PROCESSOR_OUTPUT_FULL;
            break;
        }
        step(processor, MAY_WAIT);
        struct service *service = processor->session.service;
        waiters_serve(&service->waiters, service->store);
    } while (processor->state == PROCESSOR_BUSY && clock_uptime_us() < end_us);

    if (processor->consumed >= backlog(processor).size) {
        buffer_consume(&processor->input, processor->consumed);
        processor->consumed = 0;
    }
}
