#include "broker/commands/transaction.h"

#include "broker/call/reply.h"
#include "broker/commands/dispatch.h"
#include "broker/commands/handlers.h"
#include "common/bounds.h"
#include "common/text.h"

#define REPLY_BYTES_MAX (128 * MIB)

static void describe_abort(struct error *abort, size_t position, const struct request *request,
                           const struct error *cause)
{
    error_set(abort, STATUS_EXECABORT, "command %zu (%s) failed: %s %s", position,
              text_excerpt(request->words[0]).text, status_word(cause->status), cause->message);
}

static bool is_doomed(const struct transaction *transaction)
{
    return transaction->refusal.size > 0 || transaction->refusal.failed;
}

void transaction_queue(struct call *call)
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

    if (!is_doomed(transaction)) {
        buffer_append(&transaction->requests, request->raw.data, request->raw.size);
    }
    if (transaction->requests.failed) {
        change_fail_no_memory(call->change);
        return;
    }
    transaction->count++;
    resp_write_simple(call->out, "QUEUED");
}

void transaction_refuse(struct transaction *transaction, const struct request *request,
                        const struct error *cause)
{
    if (!is_doomed(transaction)) {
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

static void run_one(struct call *call, size_t position, const struct request *request)
{
    dispatch_within(call, request);
    if (call->out->size - call->reply_start > REPLY_BYTES_MAX) {
        change_fail(call->change, STATUS_TOOBIG, "a transaction's replies hold at most %zu MiB",
                    REPLY_BYTES_MAX / MIB);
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

    resp_write_array(call->out, transaction->count);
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
    request_parser_free(&parser);
}

void run_exec(struct call *call)
{
    struct transaction *transaction = &call->session->transaction;
    if (!require_open(call)) {
        return;
    }

    if (is_doomed(transaction)) {
        change_fail(call->change, STATUS_EXECABORT, "%s",
                    transaction->refusal.failed ? "a command was refused"
                                                : transaction->refusal.data);
    } else {
        run_queued(call, transaction);
    }
    if (!call->session->put_off) {
        transaction_clear(transaction);
    }
}
