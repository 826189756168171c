/* The commands of a backup and of a check. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/call/tour.h"
#include "broker/commands/handlers.h"
#include "store/snapshot.h"

#define EXPORT_BYTES_ENOUGH MIB
#define ENTRY_FIELDS        5

/* A snapshot needs a checkpoint, so this steps out of the call's change, which has written nothing.
 */
static struct tour *begin_tour(struct call *call)
{
    struct session *session = call->session;
    struct error error;
    session_end_tour(session);
    session->tour = calloc(1, sizeof *session->tour);
    if (session->tour == NULL) {
        change_fail_no_memory(call->change);
        return NULL;
    }

    struct moment now = store_moment_now();
    enum status status = store_end(call->store, &error);
    if (status == STATUS_OK) {
        status = snapshot_open(call->store, now, &session->tour->snapshot, &error);
    }
    store_begin(call->store, now);
    if (status != STATUS_OK) {
        session_end_tour(session);
        change_fail_with(call->change, &error);
    }
    return session->tour;
}

static void reply_beginning(struct call *call, const struct tour *tour)
{
    char id[sizeof "0123456789abcdef"];
    snprintf(id, sizeof id, "%016" PRIx64, store_history_id(tour->snapshot));

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "store", slice_of(id));
    reply_number_field(&map, "time", store_last_time(tour->snapshot));
    reply_number_field(&map, "format", store_folder_format(call->store));
    reply_end(&map);
}

void run_admin_backup(struct call *call)
{
    struct slice prefix = call_text(call, ARG_PREFIX);
    struct tour *tour = prefix_check(call->change, prefix) ? begin_tour(call) : NULL;
    if (tour != NULL) {
        tour->is_backup = true;
        tour->export.since = call_number(call, ARG_SINCE, 0);
        name_set(&tour->export.prefix, prefix);
        reply_beginning(call, tour);
    }
}

void run_admin_verify(struct call *call)
{
    struct tour *tour = begin_tour(call);
    if (tour != NULL) {
        reply_beginning(call, tour);
    }
}

static void reply_entry(struct call *call, const struct export_entry *entry)
{
    resp_write_array(call->out, ENTRY_FIELDS);
    resp_write_bulk(call->out, entry->name);
    resp_write_integer(call->out, entry->version);
    resp_write_decimal(call->out, entry->block);
    resp_write_integer(call->out, entry->time);
    resp_write_bulk(call->out, entry->value);
}

static enum status export_some(struct tour *tour, struct group_reply *items, struct error *error)
{
    struct call *call = items->call;
    struct moment now = store_moment_now();
    size_t enough = call->out->size + EXPORT_BYTES_ENOUGH;

    store_begin(tour->snapshot, now);
    while (!tour->export.finished && call->out->size < enough &&
           !change_failed(store_change(tour->snapshot)) &&
           change_work(store_change(tour->snapshot)) < STEP_WORK_ENOUGH) {
        struct export_entry entry;
        if (export_step(store_change(tour->snapshot), &tour->export, &entry)) {
            reply_entry(call, &entry);
            items->count++;
        }
    }
    return store_end(tour->snapshot, error);
}

static void reply_finding(void *context, const char *message)
{
    struct group_reply *items = context;
    resp_write_text(items->call->out, message);
    items->count++;
}

static enum status go_on(struct tour *tour, struct group_reply *items, struct error *error)
{
    if (tour->snapshot == NULL) {
        return STATUS_OK;
    }
    uint64_t start_work = store_total_work(tour->snapshot);
    tour->verification.findings.context = items;
    tour->verification.findings.add = reply_finding;
    enum status status = tour->is_backup ? export_some(tour, items, error)
                                         : verify_step(tour->snapshot, store_moment_now(),
                                                       &tour->verification, error);
    change_add_work(store_change(items->call->store),
                    store_total_work(tour->snapshot) - start_work);
    return status;
}

void run_admin_next(struct call *call)
{
    struct tour *tour = call->session->tour;
    struct error error;
    if (tour == NULL) {
        change_fail(call->change, STATUS_INVALID,
                    "this connection has no backup or check under way; begin one with ADMIN.BACKUP "
                    "or ADMIN.VERIFY");
        return;
    }

    /* A step cannot be undone, so a backup's must not begin unless any reply has room. */
    if (tour->is_backup && call->session->short_of_memory) {
        reply_put_off(call);
        return;
    }

    /* An array of the two, not a map, whose header could have to move all that follows it. */
    resp_write_array(call->out, 2);
    struct group_reply items = reply_begin_array(call);
    enum status status = go_on(tour, &items, &error);
    reply_end(&items);

    /* What a failed step had read is gone with its reply, so the tour cannot go on. */
    if (status != STATUS_OK || call->out->failed) {
        session_end_tour(call->session);
        if (status != STATUS_OK) {
            change_fail_with(call->change, &error);
        }
        return;
    }

    bool finished = tour->export.finished || tour->verification.finished;
    struct group_reply state = reply_begin_map(call);
    reply_number_field(&state, "finished", finished);
    if (!tour->is_backup) {
        reply_number_field(&state, "blocks", tour->verification.blocks);
        reply_number_field(&state, "bytes", tour->verification.bytes);
    }
    reply_end(&state);
    if (finished) {
        tour_finish(tour);
    }
}
