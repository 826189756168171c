/* Backups and checks. Each scans a snapshot, one step for each ADMIN.NEXT of its connection. */
#include <inttypes.h>
#include <stdio.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "store/admin/export.h"
#include "store/admin/verify.h"

#define EXPORT_BYTES_ENOUGH MIB

struct scan {
    struct store *snapshot; /* NULL once it is finished */
    bool is_backup;
    struct export export;
    struct verification verification;
};

/* Releases the snapshot, and all else but the counts. */
static void finish_scan(void *state)
{
    struct scan *scan = state;
    export_free(&scan->export);
    snapshot_close(scan->snapshot);
    scan->snapshot = NULL;
}

/* A snapshot needs a checkpoint, so this ends the call's empty change and begins another. */
static struct scan *begin_scan(struct call *call)
{
    struct task *task = &call->session->scan;
    struct error error;
    task_end(task);
    struct scan *scan = task_state(task, sizeof *scan, finish_scan);
    if (scan == NULL) {
        change_fail_no_memory(call->change);
        return NULL;
    }

    struct moment now = store_moment_now();
    enum status status = store_end(call->store, &error);
    if (status == STATUS_OK) {
        status = snapshot_open(call->store, now, &scan->snapshot, &error);
    }
    call->change = store_begin(call->store, now);
    if (status != STATUS_OK) {
        task_end(task);
        change_fail_with(call->change, &error);
    }
    return task->state;
}

static void reply_beginning(struct call *call, const struct scan *scan)
{
    char id[sizeof "0123456789abcdef"];
    snprintf(id, sizeof id, "%016" PRIx64, store_history_id(scan->snapshot));

    reply_begin_map(call);
    reply_text_field(call, "store", slice_of(id));
    reply_number_field(call, "time", store_last_time(scan->snapshot));
    reply_number_field(call, "format", store_folder_format(call->store));
    reply_end(call);
}

void run_admin_backup(struct call *call)
{
    struct slice prefix = call_text(call, ARG_PREFIX);
    struct scan *scan = prefix_check(call->change, prefix) ? begin_scan(call) : NULL;
    if (scan != NULL) {
        scan->is_backup = true;
        scan->export.since = call_number(call, ARG_SINCE, 0);
        name_set(&scan->export.prefix, prefix);
        reply_beginning(call, scan);
    }
}

void run_admin_verify(struct call *call)
{
    struct scan *scan = begin_scan(call);
    if (scan != NULL) {
        reply_beginning(call, scan);
    }
}

static void reply_entry(struct call *call, const struct export_entry *entry)
{
    reply_begin_array(call);
    reply_text(call, entry->name);
    reply_number(call, entry->version);
    reply_id(call, entry->block);
    reply_number(call, entry->time);
    reply_text(call, entry->value);
    reply_end(call);
}

static enum status export_some(struct call *call, struct scan *scan, struct error *error)
{
    const struct buffer *out = call->reply->out;
    size_t enough = out->size + EXPORT_BYTES_ENOUGH;

    struct change *change = store_begin(scan->snapshot, store_moment_now());
    while (!scan->export.finished && out->size < enough && !change_failed(change) &&
           change_work(change) < STEP_WORK_ENOUGH) {
        struct export_entry entry;
        if (export_step(change, &scan->export, &entry)) {
            reply_entry(call, &entry);
        }
    }
    return store_end(scan->snapshot, error);
}

static void reply_finding(void *context, const char *message)
{
    reply_text(context, slice_of(message));
}

static enum status scan_step(struct call *call, struct scan *scan, struct error *error)
{
    if (scan->snapshot == NULL) {
        return STATUS_OK;
    }
    uint64_t start_work = store_total_work(scan->snapshot);
    scan->verification.findings.context = call;
    scan->verification.findings.add = reply_finding;
    enum status status = scan->is_backup ? export_some(call, scan, error)
                                         : verify_step(scan->snapshot, store_moment_now(),
                                                       &scan->verification, error);
    change_add_work(call->change, store_total_work(scan->snapshot) - start_work);
    return status;
}

void run_admin_next(struct call *call)
{
    struct scan *scan = call->session->scan.state;
    struct error error;
    const struct shard_state *shard_state = &call->session->service->shard_state;
    if (scan == NULL && session_is_forwarded(call->session) && !shard_state_leads(shard_state)) {
        /* One that was forwarded goes on over the same link. */
        shard_state_redirect(shard_state, &error);
        change_fail_with(call->change, &error);
        return;
    }
    if (scan == NULL) {
        change_fail(call->change, STATUS_INVALID,
                    "this connection has no backup or check under way; begin one with ADMIN.BACKUP "
                    "or ADMIN.VERIFY");
        return;
    }

    /* A step cannot be undone, so a backup's must not begin unless any reply has room. */
    if (scan->is_backup && call->session->short_of_memory) {
        reply_defer(call);
        return;
    }

    /* The reply is a pair: this step's items, and a map of how far the scan is. */
    reply_begin_array(call);
    reply_begin_array(call);
    enum status status = scan_step(call, scan, &error);
    reply_end(call);

    /* What a failed step had read is gone with its reply, so the scan cannot continue. */
    if (status != STATUS_OK || call->reply->out->failed) {
        task_end(&call->session->scan);
        if (status != STATUS_OK) {
            change_fail_with(call->change, &error);
        }
        return;
    }

    bool finished = scan->export.finished || scan->verification.finished;
    reply_begin_map(call);
    reply_number_field(call, "finished", finished);
    if (!scan->is_backup) {
        reply_number_field(call, "blocks", scan->verification.blocks);
        reply_number_field(call, "bytes", scan->verification.bytes);
    }
    reply_end(call);
    reply_end(call);
    if (finished) {
        finish_scan(scan);
    }
}
