/* The commands of full-text search. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/search/searcher.h"

#define HIT_COUNT_DEFAULT 10
#define WAIT_MS_DEFAULT   1000

/* Beyond its WAIT, a search has this long for its turn and its work. */
#define ANSWER_MS_MAX 30000

/* Gives the session its query, or fails the change. */
static void submit_query(struct call *call)
{
    struct session *session = call->session;
    struct query_spec spec = {
        .text = call_text(call, ARG_QUERY),
        .prefix = call_text(call, ARG_PREFIX),
        .grants = call_grants(call),
        .first_rank = call_number(call, ARG_FROM_RANK, 0),
        .count = call_number(call, ARG_HIT_COUNT, HIT_COUNT_DEFAULT),
        .wait_ms = call_number(call, ARG_SEARCH_WAIT, WAIT_MS_DEFAULT),
    };
    struct error error;
    if (searcher_submit(session->service->searcher, &spec, &session->inquiry, &error) !=
        STATUS_OK) {
        change_fail_with(call->change, &error);
    }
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

/* The index may be behind, so each hit is checked against the store. */
static bool reply_hit(struct call *call, const struct hit *hit)
{
    struct document document = {.name = hit->name};
    struct view view;
    if (!document_describe(call->change, &document, &view) ||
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

static void reply_hits(struct call *call, const struct inquiry *query)
{
    const struct hit *hits = (const void *)query->hits.data;
    size_t count = query->hits.size / sizeof *hits;
    uint64_t next = query->first_rank + count;

    struct page_reply page = reply_begin_page(call, "hits");
    for (size_t i = 0; i < count; i++) {
        page.items.count += reply_hit(call, &hits[i]) ? 1 : 0;
    }
    reply_end(&page.items);
    reply_maybe_field(&page.map, "next", query->has_more && next < HIT_RANK_MAX, next);
    reply_number_field(&page.map, "complete", query->is_complete && page.items.count == count);
    reply_end(&page.map);
}

void run_file_search(struct call *call)
{
    struct session *session = call->session;
    if (session->inquiry == NULL) {
        submit_query(call);
    }

    const struct inquiry *query = session->inquiry;
    if (query == NULL) {
        return;
    }
    if (!query->is_answered && call->patience == PATIENCE_FULL) {
        call->sequel = (struct sequel){
            .next = NEXT_WAIT,
            .name = slice_of(""),
            .wait_ms = call_number(call, ARG_SEARCH_WAIT, WAIT_MS_DEFAULT) + ANSWER_MS_MAX,
        };
        return;
    }

    if (!query->is_answered) {
        change_fail(call->change, STATUS_FULL, "the search did not get its turn; try again soon");
    } else if (query->failure.status != STATUS_OK) {
        change_fail_with(call->change, &query->failure);
    } else {
        reply_hits(call, query);
    }
    session_end_inquiry(session);
}

/* It sets a property, so that the choice is backed up and a rebuilt index follows it. */
void run_file_index(struct call *call)
{
    struct slice pair[] = {slice_of(PROPERTY_INDEX), slice_of("1")};
    struct view view;
    struct meta meta;
    struct error error;
    if (searcher_check_built(&error) != STATUS_OK) {
        change_fail_with(call->change, &error);
        return;
    }
    if (!view_require(call->change, call_place(call, ARG_NAME), &view) ||
        !meta_load(call->change, &view, &meta)) {
        return;
    }

    if (document_kind(&meta) == TEXT_NONE) {
        change_fail(call->change, STATUS_INVALID,
                    "'%.*s' cannot be indexed: its content-type must be text, HTML or JSON, and it "
                    "must have no content-encoding",
                    SLICE_ARGS(view.name));
        return;
    }
    meta_update(call->change, &view.version, (struct meta_update){.pairs = pair, .pair_count = 1},
                &meta);
    reply_ok(call);
}

void run_admin_reindex(struct call *call)
{
    struct error error;
    if (searcher_check_built(&error) != STATUS_OK ||
        searcher_discard(call->session->service->searcher, &error) != STATUS_OK) {
        change_fail_with(call->change, &error);
    }
    reply_ok(call);
}
