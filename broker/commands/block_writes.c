/* The commands that change blocks. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/commands/job.h"
#include "broker/commands/purge.h"
#include "broker/service/rights.h"
#include "store/model/files/lifecycle.h"
#include "store/model/queues/copy.h"
#include "store/model/queues/edit.h"
#include "store/model/queues/push.h"

/* `id` is the parameter that gives the block's id, or a guard on it. */
static struct target target_of(const struct call *call, enum parameter_id id)
{
    return (struct target){
        .name = call_text(call, ARG_NAME),
        .version = call_version(call),
        .id = call_number(call, id, UNGUARDED),
        .if_time = call_number(call, ARG_IF_TIME, UNGUARDED),
    };
}

void run_block_append(struct call *call)
{
    struct slice data = call_text(call, ARG_DATA);
    struct push push = call_push(call, (struct records){.items = &data, .count = 1});
    resp_write_decimal(call->out, queue_push(call->change, &push).block);
}

void run_block_write(struct call *call)
{
    enum compression compression = call_compression(call);
    bool replaced =
        edit_write(call->change, target_of(call, ARG_ID), call_text(call, ARG_DATA), compression);
    resp_write_integer(call->out, replaced);
}

static void delete_one(struct call *call, struct target target)
{
    struct file file;
    struct version version;
    if (file_load(call->change, target.name, &file) &&
        file_find_writable(call->change, &file, target.version, &version)) {
        call->progress.version = version.number;
    }
    call->progress.done = edit_delete(call->change, target);
    call->progress.finished = true;
}

void run_block_delete(struct call *call)
{
    struct target target = target_of(call, ARG_ID);
    uint64_t count = call_number(call, ARG_ID_COUNT, 1);
    struct collect_filter filter = purge_of_name(call, call->progress.version);
    filter.first_block = count == 0 ? NEVER : target.id;
    filter.end_block = count == 0 ? NEVER : target.id + count;
    if (purge_step(call, filter)) {
        return;
    }

    if (!call_has(call, ARG_ID_COUNT)) {
        delete_one(call, target);
    } else if (target.if_time != UNGUARDED) {
        change_fail(call->change, STATUS_INVALID, "IF-TIME guards one block, so it takes no COUNT");
    } else if (job_begin(call, NO_TARGET)) {
        edit_delete_range_step(call->change, target, count, &call->progress);
    }
    job_end(call, NO_TARGET);
}

/* A staged version is invisible to a token that can only consume. */
static void hide_staged(struct call *call)
{
    struct slice name = call_text(call, ARG_NAME);
    struct file file;
    struct version version;
    if (call_has(call, ARG_VERSION) && !grants_allow(call_grants(call), name, RIGHT_WRITE) &&
        file_load(call->change, name, &file)) {
        file_require_version(call->change, &file, call_version(call), &version);
    }
}

void run_block_deletehead(struct call *call)
{
    uint64_t id = 0;
    hide_staged(call);
    if (edit_delete_head(call->change, target_of(call, ARG_IF_ID), &id)) {
        resp_write_decimal(call->out, id);
    } else {
        reply_null(call);
    }
}

void run_block_skip(struct call *call)
{
    uint64_t count = call_number(call, ARG_SKIP_COUNT, 0);
    resp_write_decimal(call->out, edit_skip(call->change, target_of(call, ARG_IF_NEXT), count));
}

void run_block_copy(struct call *call)
{
    struct copy_request copy = {
        .from = call_place(call, ARG_SOURCE),
        .first_id = call_number(call, ARG_FROM_ID, 0),
        .end_id = call_number(call, ARG_TO_ID, NEVER),
        .to = call_text(call, ARG_TARGET),
        .to_version = call_number(call, ARG_TO_VERSION, ANY_VERSION),
    };
    if (job_begin(call, copy.to)) {
        copy_step(call->change, &copy, &call->progress);
    }
    job_end(call, copy.to);
}
