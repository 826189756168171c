/* The commands of full-text search. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/search/searcher.h"
#include "broker/search/source.h"
#include "common/clock.h"
#include "common/text.h"

#define HIT_COUNT_DEFAULT 10
#define WAIT_MS_DEFAULT   1000

/* Beyond its WAIT, a search has this long for its turn and its work. */
#define ANSWER_MS_MAX 30000

/* Gives the session its inquiry, or fails the change. */
static void ask(struct call *call)
{
    struct session *session = call->session;
    struct inquiry *inquiry = NULL;
    struct error error;
    if (inquiry_open(call_text(call, ARG_QUERY), &inquiry, &error) != STATUS_OK) {
        change_fail_with(call->change, &error);
        return;
    }

    name_set(&inquiry->prefix, call_text(call, ARG_PREFIX));
    buffer_append(&inquiry->grants, call_grants(call).data, call_grants(call).size);
    inquiry->first_rank = call_number(call, ARG_FROM_RANK, 0);
    inquiry->count = call_number(call, ARG_HIT_COUNT, HIT_COUNT_DEFAULT);
    inquiry->patient_until_ms =
        clock_uptime_ms() + call_number(call, ARG_SEARCH_WAIT, WAIT_MS_DEFAULT);
    if (inquiry->grants.failed || !searcher_ask(session->service->searcher, inquiry)) {
        inquiry_free(inquiry);
        change_fail(call->change, STATUS_FULL, "too many searches wait; try again soon");
        return;
    }
    session->inquiry = inquiry;
}

/* Takes the text up to the next mark, and the mark. */
static struct slice take_part(const char **snippet)
{
    struct slice part = slice_at(*snippet, strcspn(*snippet, MATCH_START MATCH_END));
    *snippet += part.size + ((*snippet)[part.size] != '\0' ? 1 : 0);
    return part;
}

static void reply_snippet(struct group_reply *map, const char *snippet)
{
    char plain[SNIPPET_SIZE];
    size_t size = 0;

    reply_key(map, "parts");
    struct group_reply parts = reply_begin_array(map->call);
    for (; *snippet != '\0'; parts.count++) {
        struct slice part = take_part(&snippet);
        resp_write_bulk(map->call->out, part);
        memcpy(plain + size, part.data, part.size);
        size += part.size;
    }
    reply_end(&parts);
    reply_text_field(map, "snippet", slice_at(plain, size));
}

/* The index may be behind, so the store has the last word on what exists. */
static bool reply_hit(struct call *call, const struct hit *hit)
{
    struct document document = {.name = hit->name};
    struct view view;
    if (!source_describe(call->change, &document, &view) ||
        !stamp_equal(document.stamp, hit->stamp)) {
        return false;
    }

    struct group_reply map = reply_begin_map(call);
    reply_text_field(&map, "name", name_slice(&hit->name));
    reply_number_field(&map, "version", view.number);
    reply_snippet(&map, hit->snippet);
    reply_end(&map);
    return true;
}

static void reply_hits(struct call *call, const struct inquiry *inquiry)
{
    const struct hit *hits = (const void *)inquiry->hits.data;
    size_t count = inquiry->hits.size / sizeof *hits;
    uint64_t next = inquiry->first_rank + count;

    struct page_reply page = reply_begin_page(call, "hits");
    for (size_t i = 0; i < count; i++) {
        page.items.count += reply_hit(call, &hits[i]) ? 1 : 0;
    }
    reply_end(&page.items);
    reply_maybe_field(&page.map, "next", inquiry->has_more && next < HIT_RANK_MAX, next);
    reply_number_field(&page.map, "complete", inquiry->is_complete && page.items.count == count);
    reply_end(&page.map);
}

void run_file_search(struct call *call)
{
    struct session *session = call->session;
    if (session->inquiry == NULL) {
        ask(call);
    }

    const struct inquiry *inquiry = session->inquiry;
    if (inquiry == NULL) {
        return;
    }
    if (!inquiry->is_answered && call->patience == PATIENCE_FULL) {
        call->sequel = (struct sequel){
            .next = NEXT_WAIT,
            .name = slice_of(""),
            .wait_ms = call_number(call, ARG_SEARCH_WAIT, WAIT_MS_DEFAULT) + ANSWER_MS_MAX,
        };
        return;
    }

    if (!inquiry->is_answered) {
        change_fail(call->change, STATUS_FULL, "the search did not get its turn; try again soon");
    } else if (inquiry->failure.status != STATUS_OK) {
        change_fail_with(call->change, &inquiry->failure);
    } else {
        reply_hits(call, inquiry);
    }
    session_end_inquiry(session);
}

/* The wish is a property, so that it is backed up and a rebuilt index follows it. */
void run_file_index(struct call *call)
{
    struct slice wish[] = {slice_of(PROPERTY_INDEX), slice_of("1")};
    struct view view;
    struct meta meta;
    if (!view_require(call->change, call_place(call, ARG_NAME), &view) ||
        !meta_load(call->change, &view, &meta)) {
        return;
    }

    if (source_kind(&meta) == TEXT_NONE) {
        change_fail(call->change, STATUS_INVALID,
                    "'%.*s' cannot be indexed: its content-type must be text, HTML or JSON, and it "
                    "must have no content-encoding",
                    SLICE_ARGS(view.name));
        return;
    }
    meta_update(call->change, &view.version, (struct meta_update){.pairs = wish, .pair_count = 1},
                &meta);
    reply_ok(call);
}

void run_admin_reindex(struct call *call)
{
    struct error error;
    if (searcher_discard(call->session->service->searcher, &error) != STATUS_OK) {
        change_fail_with(call->change, &error);
    }
    reply_ok(call);
}
