#include "broker/commands/job.h"

#include "broker/call/arguments.h"
#include "broker/commands/purge.h"
#include "store/model/queues/queue.h"
#include "store/model/queues/receipt.h"

static bool load_keyed(struct call *call, struct slice target, struct queue *queue,
                       struct receipt *receipt)
{
    if (!call_has(call, ARG_KEY) || !queue_load(call->store, target, queue)) {
        return false;
    }

    struct records words = {.items = call->request->words, .count = call->request->count};
    *receipt = (struct receipt){.fingerprint = fingerprint_of(words), .progress = call->progress};
    return queue->file.key_set_id != 0;
}

bool job_begin(struct call *call, struct slice target)
{
    struct queue queue;
    struct receipt receipt;
    if (load_keyed(call, target, &queue, &receipt) &&
        receipt_match(call->store, queue.file.key_set_id, call_text(call, ARG_KEY), &receipt)) {
        /* If this step fails, the error takes its count from the session. */
        call->progress = receipt.progress;
        call->session->progress = receipt.progress;
    }

    if (!call->progress.started) {
        call->progress.until =
            smaller(call_number(call, ARG_UNTIL, NEVER), store_last_time(call->store));
    }
    return !call->progress.finished;
}

void job_end(struct call *call, struct slice target)
{
    struct progress *progress = &call->progress;
    progress->started = true;
    progress->finished =
        progress->finished || progress->done >= call_number(call, ARG_COUNT, NEVER);

    struct queue queue;
    struct receipt receipt;
    if (load_keyed(call, target, &queue, &receipt)) {
        receipt_keep(call->store, &queue, call_text(call, ARG_KEY), &receipt);
    }

    if (progress->finished && call_has(call, ARG_PURGE)) {
        progress->phase = PURGE_ERASING;
        buffer_truncate(&call->session->memo, 0);
        call->sequel.next = NEXT_STEP;
    } else if (progress->finished) {
        resp_write_integer(call->out, progress->done);
    } else {
        call->sequel.next = NEXT_STEP;
    }
}
