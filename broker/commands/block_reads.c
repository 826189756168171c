/* The commands that read blocks, now or at a past time. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "store/model/views/view.h"

/* In the past, a head can lie behind this many ids whose blocks had gone by then. */
#define HEAD_SEARCH_MAX 100000

static void reply_bytes(struct call *call, const struct view *view, const struct block *block,
                        struct byte_range range)
{
    uint64_t offset = smaller(range.offset, block->body.bytes);
    size_t size = smaller(range.length, block->body.bytes - offset);
    if (size > reply_room(call)) {
        reply_put_off(call);
        return;
    }

    char *space = resp_write_bulk_space(call->out, size);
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

    if (!view_open(call->change, call_place(call, ARG_NAME), &view) ||
        !view_block(call->change, &view, call_number(call, ARG_ID, 0), &block)) {
        reply_null(call);
    } else if (call_has(call, ARG_AS_RECORDS)) {
        reply_all_records(call, &view, &block);
    } else {
        reply_bytes(call, &view, &block, call_range(call));
    }
}

static bool find_head(struct store *store, const struct view *view, struct block *block)
{
    uint64_t next = 0;
    for (int i = 0; i < HEAD_SEARCH_MAX; i++) {
        enum view_result result = view_step(store_change(store), view, &next, block);
        if (result != VIEW_NO_BLOCK) {
            return result == VIEW_BLOCK;
        }
    }
    return change_fail(store_change(store), STATUS_TOOBIG,
                       "the head at that time lies behind over %d removed blocks; page through "
                       "BLOCK.LIST to find it",
                       HEAD_SEARCH_MAX);
}

void run_block_head(struct call *call)
{
    struct view view;
    struct block block;
    if (!view_open(call->change, call_place(call, ARG_NAME), &view) ||
        !find_head(call->store, &view, &block)) {
        reply_null(call);
        return;
    }

    resp_write_array(call->out, 2);
    resp_write_decimal(call->out, block.id);
    reply_bytes(call, &view, &block, WHOLE_RANGE);
}

static void reply_block_fields(struct group_reply *map, const struct block *block)
{
    const struct body *body = &block->body;
    reply_id_field(map, "block", block->id);
    reply_number_field(map, "time", block->time);
    reply_number_field(map, "records", body->records);
    reply_number_field(map, "size", body->bytes);
    reply_number_field(map, "stored", body->packed_bytes > 0 ? body->packed_bytes : body->bytes);
    reply_text_field(map, "codec", slice_of(body->packed_bytes > 0 ? "zstd" : "none"));
}

void run_block_info(struct call *call)
{
    uint64_t id = call_number(call, ARG_ID, 0);
    struct view view;
    struct block block;
    bool exists = view_open(call->change, call_place(call, ARG_NAME), &view);

    struct group_reply map = reply_begin_map(call);
    if (exists && view_block(call->change, &view, id, &block)) {
        reply_text_field(&map, "status", slice_of("live"));
        reply_block_fields(&map, &block);
    } else if (call_has(call, ARG_AT)) {
        reply_text_field(&map, "status", slice_of("absent"));
    } else {
        bool issued = exists && id < view.version.next_block;
        reply_text_field(&map, "status", slice_of(issued ? "gone" : "unissued"));
    }
    reply_end(&map);
}

static void reply_listed(struct call *call, const struct view *view, const struct block *block)
{
    struct group_reply map = reply_begin_map(call);
    reply_block_fields(&map, block);

    /* The map is closed before the data, as that may move all that it holds. */
    if (call_has(call, ARG_WITH_DATA)) {
        reply_key(&map, "data");
    }
    reply_end(&map);
    if (call_has(call, ARG_WITH_DATA)) {
        reply_bytes(call, view, block, WHOLE_RANGE);
    }
}

/* Returns whether there may be more, and where. */
static bool list_blocks(struct page_reply *page, const struct view *view, uint64_t *next)
{
    struct call *call = page->map.call;
    uint64_t end = call_number(call, ARG_TO_ID, NEVER);

    for (;;) {
        struct block block;
        enum view_result result = view_step(call->change, view, next, &block);
        if (result == VIEW_END || *next > end) {
            return false;
        }
        if (!reply_page_goes_on(page)) {
            (*next)--;
            return true;
        }
        if (result == VIEW_BLOCK) {
            reply_listed(call, view, &block);
            page->items.count++;
        }
    }
}

void run_block_list(struct call *call)
{
    uint64_t next = call_number(call, ARG_FROM_ID, 0);
    struct interest interest = {.kind = WAIT_LIST, .version = call_version(call), .first_id = next};
    struct view view = {0};
    bool exists = view_open(call->change, call_place(call, ARG_NAME), &view);

    struct page_reply page = reply_begin_page(call, "blocks");
    bool more = exists && list_blocks(&page, &view, &next);
    if (page.items.count == 0 && !more && call_wait(call, page.map.start, interest)) {
        return;
    }

    reply_end(&page.items);
    reply_maybe_field(&page.map, "version", exists, view.number);
    reply_key(&page.map, "next");
    reply_end(&page.map);
    if (more) {
        resp_write_decimal(call->out, next);
    } else {
        reply_null(call);
    }
}
