#include "broker/commands/dispatch.h"

#include <assert.h>
#include <inttypes.h>

#include "broker/call/access.h"
#include "broker/call/arguments.h"
#include "broker/call/audit.h"
#include "broker/call/login.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/forward/forward.h"
#include "broker/forward/listing.h"
#include "common/clock.h"
#include "common/text.h"

#define TRANSACTION_REPLY_BYTES_MAX (128 * MIB)

static bool admit(struct call *call)
{
    struct slice name = call->request->words[0];
    if (call->command == NULL) {
        call->command = command_find(call->session->service->cluster_ops, name);
    }
    if (call->command == NULL) {
        change_fail(
            call->change, STATUS_ERR,
            "unknown command '%s'; blockq has commands of its own, which COMMAND LIST names",
            text_excerpt(name).text);
        return false;
    }
    return gate_admit(call);
}

static bool check_atomic(struct call *call)
{
    for (size_t i = 0; call->in_transaction && i < COUNT_OF(call->command->bulk_with); i++) {
        enum parameter_id id = call->command->bulk_with[i];
        if (call_has(call, id)) {
            return change_fail(call->change, STATUS_INVALID,
                               "%s with %s cannot be part of a transaction", call->command->name,
                               parameter_of(id)->keyword);
        }
    }
    return true;
}

/* A follower may have let a command run as a stale read, which then tried to write. */
static void redirect_write(struct call *call)
{
    struct error *failure = change_failure(call->change);
    if (failure != NULL && failure->status == STATUS_NOTLEADER &&
        call->command->runs_on != RUNS_ON_ANY && !call->spans_shards) {
        shard_state_redirect(&call->session->service->shard_state, failure);
    }
}

static bool place(struct call *call)
{
    call->spans_shards = listing_spans_shards(call);
    return call->spans_shards || call->session->service->cluster_ops->admit(call);
}

static void run(struct call *call)
{
    const struct command *command = call->command;
    if (arguments_parse(call, call->request->words + 1, call->request->count - 1) && place(call) &&
        gate_authorize(call) && check_atomic(call)) {
        change_classify(call->change, command->writes);
        (call->spans_shards ? command->run_across : command->run)(call);
        redirect_write(call);
        audit_note(call);
    }
    if (call->reply->out->failed || call->session->audit_notes.failed) {
        change_fail_no_memory(call->change);
    }
    if (command->kind == COMMAND_ATOMIC && reply_room(call) == 0) {
        reply_defer(call);
    }
}

/* Transactions: the commands between MULTI and EXEC. */

static void describe_abort(struct error *abort, size_t position, const struct request *request,
                           const struct error *cause)
{
    error_set(abort, STATUS_EXECABORT, "command %zu (%s) failed: %s %s", position,
              text_excerpt(request->words[0]).text, status_word(cause->status), cause->message);
}

static bool is_aborted(const struct transaction *transaction)
{
    return transaction->refusal.size > 0 || transaction->refusal.failed;
}

/* Keeps the request for EXEC, or fails the change. */
static void transaction_queue(struct call *call)
{
    const struct request *request = call->request;
    struct transaction *transaction = &call->session->transaction;
    if (call->command->kind != COMMAND_ATOMIC) {
        change_fail(call->change, STATUS_INVALID, "%s cannot be part of a transaction",
                    call->command->name);
        return;
    }
    if (transaction->count >= TRANSACTION_COMMANDS_MAX ||
        transaction->requests.size + request->raw.size > TRANSACTION_WIRE_BYTES_MAX) {
        change_fail(call->change, STATUS_TOOBIG,
                    "a transaction holds at most %d commands and %zu MiB", TRANSACTION_COMMANDS_MAX,
                    TRANSACTION_WIRE_BYTES_MAX / MIB);
        return;
    }

    if (!is_aborted(transaction)) {
        buffer_append(&transaction->requests, request->raw.data, request->raw.size);
    }
    if (transaction->requests.failed) {
        change_fail_no_memory(call->change);
        return;
    }
    transaction->count++;
    reply_word(call, "QUEUED");
}

/* Has EXEC fail, because this request was refused. */
static void transaction_refuse(struct transaction *transaction, const struct request *request,
                               const struct error *cause)
{
    if (!is_aborted(transaction)) {
        struct error abort;
        describe_abort(&abort, transaction->count + 1, request, cause);
        buffer_format(&transaction->refusal, "%s", abort.message);
        buffer_free(&transaction->requests);
    }
}

void run_multi(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    if (transaction->open) {
        change_fail(call->change, STATUS_INVALID, "transactions do not nest");
        return;
    }
    transaction->open = true;
    reply_ok(call);
}

static bool require_open(struct call *call)
{
    return call->session->transaction.open ||
           change_fail(call->change, STATUS_INVALID, "%s needs a MULTI before it",
                       call->command->name);
}

void run_discard(struct call *call)
{
    if (require_open(call)) {
        transaction_clear(&call->session->transaction);
        reply_ok(call);
    }
}

/* Runs a queued command inside the change of the EXEC that `call` is. */
static void run_one(struct call *call, size_t position, const struct request *request)
{
    struct call queued = {
        .session = call->session,
        .request = request,
        .wait_policy = call->wait_policy == CLIENT_GONE ? CLIENT_GONE : MUST_ANSWER,
        .reply = call->reply,
        .in_transaction = true,
        .store = call->store,
        .change = call->change,
        .work_start = change_work(call->change),
    };
    if (admit(&queued)) {
        run(&queued);
    }
    task_end(&call->session->task);

    if (call->reply->out->size - call->reply->start > TRANSACTION_REPLY_BYTES_MAX) {
        change_fail(call->change, STATUS_TOOBIG, "a transaction's replies hold at most %zu MiB",
                    TRANSACTION_REPLY_BYTES_MAX / MIB);
    }
    if (change_work(call->change) > TRANSACTION_WORK_MAX) {
        change_fail(call->change, STATUS_TOOBIG,
                    "the transaction has done the work of %d row lookups, which is the limit; send "
                    "its reads on their own",
                    TRANSACTION_WORK_MAX);
    }

    struct error *failure = change_failure(call->change);
    if (failure != NULL && failure->status != STATUS_NOTLEADER) {
        struct error cause = *failure;
        describe_abort(failure, position, request, &cause);
    }
}

static void run_queued(struct call *call, const struct transaction *transaction)
{
    struct request_parser parser = {0};
    struct slice rest = buffer_slice(&transaction->requests);

    reply_begin_array_of(call, transaction->count);
    for (size_t position = 1; rest.size > 0 && !change_failed(call->change); position++) {
        struct request request;
        struct error error;
        if (request_parse(&parser, rest, session_limits(call->session), &request, &error) !=
            REQUEST_COMPLETE) {
            change_fail_no_memory(call->change);
            break;
        }
        run_one(call, position, &request);
        rest = slice_after(rest, request.raw.size);
        request_next(&parser);
    }
    reply_end(call);
    request_parser_free(&parser);
}

void run_exec(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    if (!require_open(call)) {
        return;
    }

    if (is_aborted(transaction)) {
        change_fail(call->change, STATUS_EXECABORT, "%s",
                    transaction->refusal.failed ? "a command was refused"
                                                : transaction->refusal.data);
    } else {
        transaction->has_names = false;
        run_queued(call, transaction);
    }

    /* One that is for another broker is kept, to be forwarded. */
    const struct error *failure = change_failure(call->change);
    if (!call->reply->is_deferred && (failure == NULL || failure->status != STATUS_NOTLEADER)) {
        transaction_clear(transaction);
    }
}

/* Requests. */

static void start(struct call *call)
{
    struct session *session = call->session;
    if (!admit(call)) {
        return;
    }

    session->last_command = call->command;
    if (session->transaction.open && call->command->kind != COMMAND_CONTROL) {
        transaction_queue(call);
    } else {
        bool may_pause = !session->transaction.open && !session->is_waiting;
        change_allow_pause(call->change, may_pause ? &session->task.pause_memo : NULL);
        run(call);
    }
}

/* Ends the request, and puts its error in the words that the client gets. */
static enum status fail(struct call *call, struct error *error)
{
    struct session *session = call->session;
    if (error->status != STATUS_NOTLEADER || !forward_plan(call, error)) {
        redirect_for_client(session, error);
        login_redirect(session, error);

        /* The client may resend it elsewhere, with all that follow. So none may run. */
        session->was_redirected = error->status == STATUS_NOTLEADER;
        session->ended = session->ended || session->was_redirected;
        if (session->transaction.open) {
            transaction_refuse(&session->transaction, call->request, error);
        }
    }
    if (session->task.done > 0 && error->status != STATUS_NOTLEADER) {
        error_wrap(error, "stopped after %" PRIu64 " were done", session->task.done);
    }
    if (error->status == STATUS_CORRUPT) {
        log_limited(session->service->log, &session->service->store_warnings, "%s", error->message);
    }

    audit_abandon(session);
    task_end(&session->task);
    call->outcome.next = NEXT_REQUEST;
    return error->status;
}

/* After a change that was undone. It may only have paused, or have lacked memory for its reply. */
static enum status undo_step(struct call *call, struct error *error)
{
    struct session *session = call->session;
    reply_rewind(call->reply);
    if (call->change->is_paused) {
        call->outcome.next = NEXT_STEP;
    } else if (call->reply->is_deferred) {
        call->outcome.next = NEXT_MEMORY;
        audit_abandon(session);
        buffer_free(&session->task.pause_memo);
    } else {
        return fail(call, error);
    }
    task_undo_step(&session->task);
    return STATUS_OK;
}

enum status dispatch(struct call *call, struct error *error)
{
    struct session *session = call->session;
    struct moment now = store_moment_now();
    assert(call->request->count > 0);
    session->active_ms = now.uptime_us / US_PER_MS;
    call->reply->start = call->reply->out->size;
    call->done = session->task.done;
    call->store = session->service->store;

    call->change = store_begin(call->store, now);
    start(call);
    if (store_end(call->store, error) != STATUS_OK) {
        return undo_step(call, error);
    }

    assert(call->reply->depth == 0);
    if (call->outcome.next == NEXT_REQUEST) {
        audit_confirm(session);
        task_end(&session->task);
    } else {
        task_keep_step(&session->task, call->done);
    }
    return STATUS_OK;
}

struct outcome dispatch_resp(struct session *session, const struct request *request,
                             enum wait_policy wait_policy, struct buffer *out)
{
    struct reply reply = {.encoder = &RESP_ENCODER, .out = out, .protocol = session->protocol};
    struct call call = {
        .session = session,
        .request = request,
        .wait_policy = wait_policy,
        .reply = &reply,
        .may_span_shards = true,
    };
    struct error error;

    /* A blank line gets no reply. */
    if (request->count > 0 && dispatch(&call, &error) != STATUS_OK &&
        !forward_is_planned(session)) {
        resp_write_error(out, &error);
    }
    return call.outcome;
}

bool dispatch_would_redirect(struct session *session, const struct request *request,
                             struct redirect_check *check)
{
    const struct service *service = session->service;
    struct call call = {
        .session = session,
        .request = request,
        .command =
            request->count > 0 ? command_find(service->cluster_ops, request->words[0]) : NULL,
        .store = service->store,
    };
    if (call.command == NULL || call.command->runs_on == RUNS_ON_ANY ||
        call.command->kind == COMMAND_SESSION || call.command->run_across != NULL) {
        return false;
    }

    call.change = store_begin(call.store, store_moment_now());
    if (arguments_parse(&call, request->words + 1, request->count - 1)) {
        service->cluster_ops->admit(&call);
    }
    check->is_read = call_is_read(&call);
    check->has_key = call_has(&call, ARG_KEY);
    return store_end(call.store, &check->redirect) == STATUS_NOTLEADER;
}
