#include "broker/commands/dispatch.h"

#include <inttypes.h>

#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/audit.h"
#include "broker/call/reply.h"
#include "broker/call/shard.h"
#include "broker/commands/table.h"
#include "broker/commands/transaction.h"
#include "common/clock.h"
#include "common/text.h"

static bool admit(struct call *call)
{
    struct slice name = call->request->words[0];
    call->command = command_find(name);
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

/* What came as a stale read may have turned out to write. */
static void redirect_write(struct call *call)
{
    struct error *failure = change_failure(call->change);
    if (failure != NULL && failure->status == STATUS_NOTLEADER &&
        call->command->venue != VENUE_ANY) {
        shard_state_redirect(&call->session->service->shard_state, failure);
    }
}

static void run(struct call *call)
{
    if (arguments_parse(call, call->request->words + 1, call->request->count - 1) &&
        cluster_admit(call) && gate_authorize(call) && check_atomic(call)) {
        change_classify(call->change, call->command->writes);
        call->command->run(call);
        redirect_write(call);
        audit_note(call);
    }
    if (call->out->failed || call->session->memo.failed || call->session->audit_notes.failed) {
        change_fail_no_memory(call->change);
    }
    if (call->command->kind == COMMAND_ATOMIC && reply_room(call) == 0) {
        reply_put_off(call);
    }
}

void dispatch_within(const struct call *outer, const struct request *request)
{
    struct call call = {
        .request = request,
        .in_transaction = true,
        .session = outer->session,
        .store = outer->store,
        .change = outer->change,
        .patience = outer->patience == PATIENCE_GONE ? PATIENCE_GONE : PATIENCE_NONE,
        .out = outer->out,
        .reply_start = outer->reply_start,
        .work_start = change_work(outer->change),
    };
    if (admit(&call)) {
        run(&call);
    }
}

static void reply_failure(struct call *call, struct error *error)
{
    struct session *session = call->session;
    shard_state_review_refusal(&session->service->shard_state, error);

    /* The client may send this request elsewhere, with all that follow it, so none of those may
     * run. */
    session->ended = session->ended || error->status == STATUS_NOTLEADER;
    if (session->transaction.open) {
        transaction_refuse(&session->transaction, call->request, error);
    }
    if (session->progress.done > 0 && error->status != STATUS_NOTLEADER) {
        error_wrap(error, "stopped after %" PRIu64 " were done", session->progress.done);
    }
    if (error->status == STATUS_CORRUPT) {
        log_limited(session->service->log, &session->service->store_warnings, "%s", error->message);
    }
    resp_write_error(call->out, error);
}

struct sequel dispatch(struct session *session, const struct request *request,
                       enum patience patience, struct buffer *out)
{
    struct call call = {
        .request = request,
        .session = session,
        .store = session->service->store,
        .patience = patience,
        .out = out,
        .reply_start = out->size,
        .progress = session->progress,
    };
    if (request->count == 0) {
        return call.sequel;
    }

    struct moment now = store_moment_now();
    session->active_ms = now.uptime_us / US_PER_MS;
    session->put_off = false;
    call.change = store_begin(call.store, now);
    if (admit(&call)) {
        session->last_command = call.command;
        if (session->transaction.open && call.command->kind != COMMAND_CONTROL) {
            transaction_queue(&call);
        } else {
            bool may_pause = !session->transaction.open && !session->is_waiting;
            change_allow_pause(call.change, may_pause ? &session->pause_memo : NULL);
            run(&call);
        }
    }

    struct error error;
    if (store_end(call.store, &error) != STATUS_OK) {
        buffer_truncate(out, call.reply_start);
        if (call.change->is_paused) {
            return (struct sequel){.next = NEXT_STEP};
        }
        if (!session->put_off) {
            reply_failure(&call, &error);
        }
        audit_abandon(session);
        call.sequel.next = session->put_off ? NEXT_ROOM : NEXT_REQUEST;
    }

    session->progress = call.progress;
    buffer_free(&session->pause_memo);
    if (call.sequel.next == NEXT_REQUEST) {
        audit_confirm(session);
        session->progress = (struct bulk_cursor){0};
        buffer_free(&session->memo);
    }
    return call.sequel;
}
