#include "broker/dispatch.h"

#include <inttypes.h>

#include "broker/arguments.h"
#include "broker/transaction.h"
#include "common/text.h"

/* The first half of the gate: what can be told from the command's name. */
static bool admit(struct call *call, const struct request *request)
{
    call->command = command_find(request->words[0]);
    if (call->command == NULL) {
        store_fail(call->store, STATUS_ERR, "unknown command '%s'",
                   text_excerpt(request->words[0]).text);
        return false;
    }
    if (!call->session->logged_in && !call->command->before_login) {
        return store_fail(call->store, STATUS_NOAUTH,
                          "log in first, with AUTH and a token such as the one in admin.token");
    }
    return true;
}

/* The second half, and the handler. */
static void run(struct call *call, const struct request *request)
{
    if (arguments_parse(call, request->words + 1, request->count - 1)) {
        call->command->run(call);
    }
    if (call->out->failed) {
        store_fail_no_memory(call->store);
    }
}

void dispatch_within(const struct call *outer, const struct request *request)
{
    struct call call = {
        .session = outer->session,
        .store = outer->store,
        .patience = outer->patience == PATIENCE_GONE ? PATIENCE_GONE : PATIENCE_NONE,
        .out = outer->out,
    };
    if (admit(&call, request)) {
        run(&call, request);
    }
}

static void reply_failure(struct call *call, const struct request *request, struct error *error)
{
    struct session *session = call->session;
    if (session->transaction.open) {
        transaction_refuse(&session->transaction, request, error);
    }
    if (session->progress.done > 0) {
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
        .session = session,
        .store = session->service->store,
        .patience = patience,
        .out = out,
        .progress = session->progress,
    };
    size_t start = out->size;
    if (request->count == 0) {
        return call.sequel;
    }

    store_begin(call.store, store_moment_now());
    if (admit(&call, request)) {
        if (session->transaction.open && call.command->kind != COMMAND_CONTROL) {
            transaction_queue(&call, request);
        } else {
            run(&call, request);
        }
    }

    struct error error;
    if (store_end(call.store, &error) != STATUS_OK) {
        buffer_truncate(out, start);
        reply_failure(&call, request, &error);
        call.sequel.next = NEXT_REQUEST;
    }
    session->progress = call.sequel.next == NEXT_STEP ? call.progress : (struct progress){0};
    return call.sequel;
}
