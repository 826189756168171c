/* The commands that read blocks, now or at a past time, and those that change them. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/bulk.h"
#include "broker/commands/handlers.h"
#include "broker/service/rights.h"
#include "store/model/files/lifecycle.h"
#include "store/model/queues/copy.h"
#include "store/model/queues/edit.h"
#include "store/model/queues/push.h"
#include "store/model/views/view.h"

/* In the past, a head can lie behind this many ids whose blocks had gone by then. */
#define HEAD_SEARCH_MAX 100000

#define BLOCK_FIELD_COUNT 6

static void reply_bytes(struct call *call, const struct view *view, const struct block *block,
                        struct byte_range range)
{
    uint64_t offset = smaller(range.offset, block->body.bytes);
    size_t size = smaller(range.length, block->body.bytes - offset);
    if (size > reply_room(call)) {
        reply_defer(call);
        return;
    }

    char *space = reply_text_space(call, size);
    if (space != NULL && !body_read_range(call->change, &block->body, offset, space, size)) {
        block_fail_damaged(call->change, &view->version, block);
    }
}

static void reply_all_records(struct call *call, const struct view *view, const struct block *block)
{
    struct records records;
    if (body_read(call->change, &block->body, &records)) {
        reply_records(call, records);
    } else {
        block_fail_damaged(call->change, &view->version, block);
    }
}

void run_block_read(struct call *call)
{
    struct view view;
    struct block block;
    if (call_has(call, ARG_RANGE) && call_has(call, ARG_AS_RECORDS)) {
        change_fail(call->change, STATUS_INVALID, "give RANGE or RECORDS, not both");
    }

    if (!view_open(call->change, call_view_spec(call, ARG_NAME), &view) ||
        !view_block(call->change, &view, call_number(call, ARG_ID, 0), &block)) {
        reply_null(call);
    } else if (call_has(call, ARG_AS_RECORDS)) {
        reply_all_records(call, &view, &block);
    } else {
        reply_bytes(call, &view, &block, call_range(call));
    }
}

static bool find_head(struct change *change, const struct view *view, struct block *block)
{
    uint64_t next = 0;
    for (int i = 0; i < HEAD_SEARCH_MAX; i++) {
        enum view_result result = view_step(change, view, &next, block);
        if (result != VIEW_NO_BLOCK) {
            return result == VIEW_BLOCK;
        }
    }
    return change_fail(change, STATUS_TOOBIG,
                       "the head at that time lies behind over %d removed blocks; page through "
                       "BLOCK.LIST to find it",
                       HEAD_SEARCH_MAX);
}

void run_block_head(struct call *call)
{
    struct view view;
    struct block block;
    if (!view_open(call->change, call_view_spec(call, ARG_NAME), &view) ||
        !find_head(call->change, &view, &block)) {
        reply_null(call);
        return;
    }

    reply_begin_array(call);
    reply_id(call, block.id);
    reply_bytes(call, &view, &block, WHOLE_RANGE);
    reply_end(call);
}

static void reply_block_fields(struct call *call, const struct block *block)
{
    const struct body *body = &block->body;
    reply_id_field(call, "block", block->id);
    reply_number_field(call, "time", block->time);
    reply_number_field(call, "records", body->records);
    reply_number_field(call, "size", body->bytes);
    reply_number_field(call, "stored", body->packed_bytes > 0 ? body->packed_bytes : body->bytes);
    reply_text_field(call, "codec", slice_of(body->packed_bytes > 0 ? "zstd" : "none"));
}

void run_block_info(struct call *call)
{
    uint64_t id = call_number(call, ARG_ID, 0);
    struct view view;
    struct block block;
    bool exists = view_open(call->change, call_view_spec(call, ARG_NAME), &view);

    reply_begin_map(call);
    if (exists && view_block(call->change, &view, id, &block)) {
        reply_text_field(call, "status", slice_of("live"));
        reply_block_fields(call, &block);
    } else if (call_has(call, ARG_AT)) {
        reply_text_field(call, "status", slice_of("absent"));
    } else {
        bool issued = exists && id < view.version.next_block;
        reply_text_field(call, "status", slice_of(issued ? "gone" : "unissued"));
    }
    reply_end(call);
}

static void reply_listed(struct call *call, const struct view *view, const struct block *block)
{
    bool with_data = call_has(call, ARG_WITH_DATA);
    reply_begin_map_of(call, BLOCK_FIELD_COUNT + (with_data ? 1 : 0));
    reply_block_fields(call, block);
    if (with_data) {
        reply_key(call, "data");
        reply_bytes(call, view, block, WHOLE_RANGE);
    }
    reply_end(call);
}

/* Returns whether there may be more, and where. */
static bool list_blocks(struct call *call, const struct view *view, uint64_t *next)
{
    uint64_t end = call_number(call, ARG_TO_ID, NEVER);

    for (;;) {
        struct block block;
        enum view_result result = view_step(call->change, view, next, &block);
        if (result == VIEW_END || *next > end) {
            return false;
        }
        if (!reply_page_has_room(call)) {
            (*next)--;
            return true;
        }
        if (result == VIEW_BLOCK) {
            reply_listed(call, view, &block);
        }
    }
}

void run_block_list(struct call *call)
{
    uint64_t next = call_number(call, ARG_FROM_ID, 0);
    struct interest interest = {.kind = WAIT_LIST, .version = call_version(call), .block = next};
    struct view view = {0};
    bool exists = view_open(call->change, call_view_spec(call, ARG_NAME), &view);

    reply_begin_page(call, "blocks");
    bool more = exists && list_blocks(call, &view, &next);
    if (reply_count(call) == 0 && !more && call_wait(call, interest)) {
        return;
    }

    reply_end(call);
    reply_maybe_field(call, "version", exists, view.number);
    reply_key(call, "next");
    if (more) {
        reply_id(call, next);
    } else {
        reply_null(call);
    }
    reply_end(call);
}

/* Writing. */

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
    reply_id(call, queue_push(call->change, &push).block);
}

void run_block_write(struct call *call)
{
    enum compression compression = call_compression(call);
    bool replaced =
        edit_write(call->change, target_of(call, ARG_ID), call_text(call, ARG_DATA), compression);
    reply_number(call, replaced);
}

static void delete_one(struct call *call, struct target target, struct bulk_cursor *cursor)
{
    struct file file;
    struct version version;
    if (file_load(call->change, target.name, &file) &&
        file_find_writable(call->change, &file, target.version, &version)) {
        cursor->version = version.number;
    }
    cursor->done = edit_delete(call->change, target);
    cursor->finished = true;
}

static void delete_blocks(struct call *call, struct deletion *deletion)
{
    struct target target = target_of(call, ARG_ID);
    uint64_t count = call_number(call, ARG_ID_COUNT, 1);
    if (!call_has(call, ARG_ID_COUNT)) {
        delete_one(call, target, &deletion->cursor);
    } else if (target.if_time != UNGUARDED) {
        change_fail(call->change, STATUS_INVALID, "IF-TIME guards one block, so it takes no COUNT");
    } else {
        edit_delete_range_step(call->change, target, count, &deletion->cursor);
    }

    deletion->history.version = deletion->cursor.version;
    deletion->history.first_block = count == 0 ? NEVER : target.id;
    deletion->history.end_block = count == 0 ? NEVER : target.id + count;
}

void run_block_delete(struct call *call)
{
    bulk_delete(call, delete_blocks);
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
        reply_id(call, id);
    } else {
        reply_null(call);
    }
}

void run_block_skip(struct call *call)
{
    uint64_t count = call_number(call, ARG_SKIP_COUNT, 0);
    reply_id(call, edit_skip(call->change, target_of(call, ARG_IF_NEXT), count));
}

static void copy_some(struct call *call, struct bulk_cursor *cursor)
{
    struct copy_request copy = {
        .from = call_view_spec(call, ARG_SOURCE),
        .first_id = call_number(call, ARG_FROM_ID, 0),
        .end_id = call_number(call, ARG_TO_ID, NEVER),
        .to = call_text(call, ARG_TARGET),
        .to_version = call_number(call, ARG_TO_VERSION, ANY_VERSION),
    };
    copy_step(call->change, &copy, cursor);
}

void run_block_copy(struct call *call)
{
    bulk_run(call, copy_some);
}
