#include "broker/commands/job.h"

#include "broker/call/arguments.h"
#include "broker/commands/purge.h"
#include "store/model/queues/dedup.h"
#include "store/model/queues/queue.h"

static bool load_keyed(struct call *call, struct slice target, struct queue *queue,
                       struct dedup_entry *entry)
{
    if (!call_has(call, ARG_KEY) || !queue_load(call->change, target, queue)) {
        return false;
    }

    struct records words = {.items = call->request->words, .count = call->request->count};
    *entry = (struct dedup_entry){.fingerprint = fingerprint_of(words), .progress = call->progress};
    return queue->file.key_set_id != 0;
}

bool job_begin(struct call *call, struct slice target)
{
    struct queue queue;
    struct dedup_entry entry;
    if (load_keyed(call, target, &queue, &entry) &&
        dedup_match(call->change, queue.file.key_set_id, call_text(call, ARG_KEY), &entry)) {
        /* If this step fails, the error takes its count from the session. */
        call->progress = entry.progress;
        call->session->progress = entry.progress;
    }

    if (!call->progress.started) {
        call->progress.until =
            smaller(call_number(call, ARG_UNTIL, NEVER), store_last_time(call->store));
    }
    return !call->progress.finished;
}

void job_end(struct call *call, struct slice target)
{
    struct bulk_cursor *progress = &call->progress;
    progress->started = true;
    progress->finished =
        progress->finished || progress->done >= call_number(call, ARG_COUNT, NEVER);

    struct queue queue;
    struct dedup_entry entry;
    if (load_keyed(call, target, &queue, &entry)) {
        dedup_keep(call->change, &queue, call_text(call, ARG_KEY), &entry);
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
