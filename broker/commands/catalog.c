/* The commands that describe files and versions. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/call/shard.h"
#include "broker/commands/handlers.h"
#include "broker/commands/range.h"
#include "broker/service/rights.h"
#include "store/model/files/span.h"
#include "store/model/views/view.h"

static void reply_present_fields(struct group_reply *map, const struct version *version)
{
    struct block head;
    bool has_blocks = block_seek(store_change(map->call->store), version, 0, &head);
    reply_number_field(map, "updated", version->updated_time);
    reply_id_field(map, "base", has_blocks ? head.id : version->next_block);
    reply_id_field(map, "next", version->next_block);
}

void run_file_info(struct call *call)
{
    struct view view;
    struct extent extent;
    if (!view_require(call->change, call_place(call, ARG_NAME), &view)) {
        return;
    }

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", view.name);
    reply_number_field(&map, "version", view.number);
    reply_number_field(&map, "created", view.version.created_time);
    if (view_is_past(&view)) {
        reply_null_field(&map, "updated");
        reply_null_field(&map, "base");
        reply_null_field(&map, "next");
    } else {
        reply_present_fields(&map, &view.version);
    }

    bool known = view_measure(call->change, &view, &extent);
    reply_maybe_field(&map, "blocks", known, extent.blocks);
    reply_maybe_field(&map, "size", known, extent.size);
    reply_key(&map, "meta");
    reply_meta_of(call, &view);
    reply_end(&map);
}

static void reply_file_totals(struct group_reply *map, const struct view *view)
{
    struct file file;
    file_load(store_change(map->call->store), view->name, &file);
    struct counts counts = file_counts(store_change(map->call->store), &file, ANY_VERSION);

    reply_number_field(map, "updated", view->version.updated_time);
    reply_number_field(map, "versions", file.live_count);
    reply_number_field(map, "size", counts.size);
    reply_count_fields(map, &counts);
}

static void reply_file(struct call *call, const struct view *view)
{
    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", view->name);
    reply_number_field(&map, "version", view->number);
    reply_number_field(&map, "created", view->version.created_time);
    if (!call_has(call, ARG_AT)) {
        reply_file_totals(&map, view);
    }
    if (call_has(call, ARG_META) && grants_allow(call_grants(call), view->name, RIGHT_READ)) {
        reply_key(&map, "meta");
        reply_meta_of(call, view);
    }
    reply_end(&map);
}

void run_file_list(struct call *call)
{
    enum names names = call_has(call, ARG_AT) ? NAMES_EVER : NAMES_LIVE;
    struct view_spec place = {.version = ANY_VERSION, .at = call_number(call, ARG_AT, NOW)};
    struct page_reply page = reply_begin_page(call, "files");
    struct name name;

    bool more = range_first(call, names, &name);
    for (; more && reply_page_goes_on(&page); more = range_next(call, names, &name)) {
        struct view view;
        place.name = name_slice(&name);
        if (view_open(call->change, place, &view)) {
            reply_file(call, &view);
            page.items.count++;
        }
    }

    reply_end_page(&page);
    reply_optional(call, more ? name_slice(&name) : slice_of(""));
}

static const char *state_of(const struct span *span)
{
    if (span->live.from == STAGED_SINCE) {
        return "staged";
    }
    if (span->live.until == NEVER) {
        return "live";
    }
    return span->renamed ? "renamed" : "deleted";
}

static void reply_version(struct call *call, const struct file *file, const struct span *span)
{
    struct version version = {0};
    bool lasts = span->live.until == NEVER;

    /* What was renamed goes on under a name that this client may have no right on. */
    bool known = !span->renamed && version_load(call->change, span->version_id, &version) &&
                 !version.is_being_collected;

    struct group_reply map = reply_begin_map(call);
    reply_number_field(&map, "version", span->number);
    reply_text_field(&map, "state", slice_of(state_of(span)));
    reply_number_field(&map, "current", lasts && span->version_id == file->current_id);
    reply_number_field(&map, "created", span->created_time);
    reply_maybe_field(&map, "published", span->live.from != STAGED_SINCE, span->live.from);
    reply_maybe_field(&map, "deleted", !lasts, span->live.until);
    reply_maybe_field(&map, "blocks", known, counts_blocks(&version.counts));
    reply_maybe_field(&map, "size", known, version.counts.size);
    reply_end(&map);
}

void run_file_versions(struct call *call)
{
    struct slice name = call_text(call, ARG_NAME);
    struct page_reply page = reply_begin_page(call, "versions");
    struct file file;
    struct span span = {0};

    bool more = file_load(call->change, name, &file) &&
                span_find_next(call->change, name, call_number(call, ARG_FROM_VERSION, 0), &span);
    for (; more && reply_page_goes_on(&page);
         more = span_find_next(call->change, name, span.number + 1, &span)) {
        if (span.live.from != STAGED_SINCE || call_has(call, ARG_STAGED)) {
            reply_version(call, &file, &span);
            page.items.count++;
        }
    }

    reply_end_page(&page);
    reply_maybe(call, more, span.number);
}

static void reply_splits(struct call *call, const struct splitter *splitter)
{
    struct group_reply map = reply_begin_map(call);
    reply_number_field(&map, "version", splitter->version);
    reply_key(&map, "splits");
    resp_write_array(call->out, splitter->count);

    for (size_t i = 0; i < splitter->count; i++) {
        const struct split *split = &splitter->splits[i];
        struct group_reply item = reply_begin_map(call);
        reply_id_field(&item, "from", split->from);
        reply_id_field(&item, "to", split->to);
        reply_number_field(&item, "blocks", split->extent.blocks);
        reply_number_field(&item, "size", split->extent.size);
        reply_end(&item);
    }
    if (call->session->service->cluster != NULL) {
        cluster_reply_holders(call->session->service->cluster, &map);
    }
    reply_end(&map);
}

/* The splitter lives in the session's memo between steps. */
void run_file_splits(struct call *call)
{
    struct buffer *memo = &call->session->memo;
    if (memo->size == 0) {
        struct splitter fresh = {.wanted = call_number(call, ARG_PAGE_COUNT, 1)};
        buffer_append(memo, &fresh, sizeof fresh);
    }
    if (memo->failed) {
        return;
    }

    struct splitter *splitter = (void *)memo->data;
    if (splitter_step(call->change, call_place(call, ARG_NAME), splitter)) {
        reply_splits(call, splitter);
    } else {
        call->sequel.next = NEXT_STEP;
    }
}
