/* The commands that change whole files and versions. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/commands/job.h"
#include "broker/commands/purge.h"
#include "broker/commands/range.h"
#include "broker/service/rights.h"
#include "store/model/files/lifecycle.h"
#include "store/model/views/meta.h"

static bool load_guarded(struct call *call, enum parameter_id name, struct file *file)
{
    return file_load(call->change, call_text(call, name), file) &&
           file_guard(call->change, file, call_number(call, ARG_IF_VERSION, ANY_VERSION));
}

static struct meta_update update_of(const struct call *call)
{
    return (struct meta_update){
        .remove = call_text(call, ARG_REMOVE),
        .pairs = call->list,
        .pair_count = call->list_count / 2,
    };
}

static bool create(struct call *call, struct file *file, struct version *version)
{
    bool replace = call_has(call, ARG_REPLACE);
    if (call_has(call, ARG_STAGED)) {
        uint64_t guard = call_number(call, ARG_IF_VERSION, ANY_VERSION);
        return file_stage(call->change, file, replace, guard, version);
    }
    return file_create(call->change, file, replace, version);
}

void run_file_create(struct call *call)
{
    struct file file;
    struct version version;
    struct meta meta;
    if (!load_guarded(call, ARG_NAME, &file) || !create(call, &file, &version)) {
        return;
    }
    if (call_has(call, ARG_META_PAIRS)) {
        meta_update(call->change, &version, update_of(call), &meta);
    }
    resp_write_integer(call->out, version.number);
}

void run_file_publish(struct call *call)
{
    struct file file;
    if (load_guarded(call, ARG_NAME, &file)) {
        file_publish(call->change, &file, call_version(call));
        resp_write_integer(call->out, call_version(call));
    }
}

void run_file_restore(struct call *call)
{
    struct file file;
    if (load_guarded(call, ARG_NAME, &file)) {
        file_restore(call->change, &file, call_version(call));
        resp_write_integer(call->out, call_version(call));
    }
}

/* As an upload does when it gives up. */
static bool drops_staged_version(struct call *call)
{
    struct file file;
    struct version live;
    return call_has(call, ARG_VERSION) && !call_has(call, ARG_PURGE) &&
           file_load(call->change, call_text(call, ARG_NAME), &file) &&
           !file_find_version(call->change, &file, call_version(call), &live);
}

void run_file_delete(struct call *call)
{
    call->is_routine = drops_staged_version(call);
    struct file file;
    if (!purge_step(call, purge_of_name(call, call_version(call))) &&
        load_guarded(call, ARG_NAME, &file)) {
        call->progress.done = file_delete(call->change, &file, call_version(call));
        call->progress.finished = true;
        job_end(call, NO_TARGET);
    }
}

/* The session's memo holds the last name that was looked at. */
static void delete_next_in_range(struct call *call)
{
    struct buffer *last = &call->session->memo;
    struct name name;
    struct file file;
    struct version current;

    name_set(&name, buffer_slice(last));
    bool more = last->size == 0 ? range_first(call, NAMES_LIVE, &name)
                                : range_next(call, NAMES_LIVE, &name);
    if (!more || !file_load(call->change, name_slice(&name), &file)) {
        call->progress.finished = true;
        return;
    }

    buffer_truncate(last, 0);
    buffer_append(last, name.bytes, name.size);
    if (file_find_version(call->change, &file, ANY_VERSION, &current) &&
        current.published_time <= call->progress.until) {
        file_delete(call->change, &file, ANY_VERSION);
        call->progress.done++;
    }
}

void run_file_deleterange(struct call *call)
{
    if (!call_has(call, ARG_PREFIX) && !call_has(call, ARG_FROM_NAME) &&
        !call_has(call, ARG_TO_NAME)) {
        change_fail(call->change, STATUS_INVALID,
                    "give a PREFIX, FROM or TO; an empty PREFIX means every file");
    }
    if (purge_step(call,
                   (struct collect_filter){.wants_name = range_has, .version = ANY_VERSION})) {
        return;
    }
    if (job_begin(call, NO_TARGET)) {
        delete_next_in_range(call);
    }
    job_end(call, NO_TARGET);
}

void run_file_rename(struct call *call)
{
    struct file file;
    if (!load_guarded(call, ARG_SOURCE, &file)) {
        return;
    }

    /* The settings go along, and with them a way to write to the dead-letter queue. */
    if (settings_has(&file.settings, SETTING_DEAD_LETTER)) {
        gate_require(call, name_slice(&file.settings.dead_letter), RIGHT_WRITE);
    }
    resp_write_integer(call->out, file_rename(call->change, &file, call_text(call, ARG_TARGET),
                                              call_has(call, ARG_REPLACE)));
}

static bool update_meta(struct call *call, struct meta *meta)
{
    struct file file;
    struct version version;
    if (call_has(call, ARG_AT)) {
        change_fail(call->change, STATUS_INVALID, "AT is for reading: the past cannot be changed");
    }
    return load_guarded(call, ARG_NAME, &file) &&
           file_open_version(call->change, &file, call_version(call), &version) &&
           meta_update(call->change, &version, update_of(call), meta);
}

void run_file_meta(struct call *call)
{
    struct view view;
    struct meta meta;
    if (!call_has(call, ARG_SET_PAIRS) && !call_has(call, ARG_REMOVE)) {
        if (view_require(call->change, call_place(call, ARG_NAME), &view)) {
            reply_meta_of(call, &view);
        }
    } else if (update_meta(call, &meta)) {
        reply_meta(call, &meta);
    }
}
