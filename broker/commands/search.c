/* The commands of full-text search. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/search/searcher.h"

#define HIT_COUNT_DEFAULT 10
#define WAIT_MS_DEFAULT   1000

/* Beyond its WAIT, a search has this long for its turn and its work. */
#define ANSWER_MS_MAX 30000

struct search_task {
    struct searcher *searcher;
    struct query *query; /* NULL until it is submitted */
};

static void drop_query(void *state)
{
    struct search_task *search = state;
    searcher_drop(search->searcher, search->query);
}

static bool submit_query(struct call *call, struct search_task *search)
{
    struct query_spec spec = {
        .text = call_text(call, ARG_QUERY),
        .prefix = call_text(call, ARG_PREFIX),
        .grants = call_grants(call),
        .first_rank = call_number(call, ARG_FROM_RANK, 0),
        .count = call_number(call, ARG_HIT_COUNT, HIT_COUNT_DEFAULT),
        .wait_ms = call_number(call, ARG_SEARCH_WAIT, WAIT_MS_DEFAULT),
    };
    struct error error;
    search->searcher = call->session->service->searcher;
    return searcher_submit(search->searcher, &spec, &search->query, &error) == STATUS_OK ||
           change_fail_with(call->change, &error);
}

/* Takes the text up to the next mark, and the mark. */
static struct slice take_part(const char **snippet)
{
    struct slice part = slice_at(*snippet, strcspn(*snippet, MATCH_START MATCH_END));
    *snippet += part.size + ((*snippet)[part.size] != '\0' ? 1 : 0);
    return part;
}

static void reply_snippet(struct call *call, const char *snippet)
{
    char plain[SNIPPET_SIZE];
    size_t size = 0;

    reply_key(call, "parts");
    reply_begin_array(call);
    while (*snippet != '\0') {
        struct slice part = take_part(&snippet);
        reply_text(call, part);
        memcpy(plain + size, part.data, part.size);
        size += part.size;
    }
    reply_end(call);
    reply_text_field(call, "snippet", slice_at(plain, size));
}

/* The index may be behind, so each hit is checked against the store. */
static void reply_hit(struct call *call, const struct hit *hit)
{
    struct document document = {.name = hit->name};
    struct view view;
    if (!document_describe(call->change, &document, &view) ||
        !stamp_equal(document.stamp, hit->stamp)) {
        return;
    }

    reply_begin_map(call);
    reply_text_field(call, "name", name_slice(&hit->name));
    reply_number_field(call, "version", view.number);
    reply_snippet(call, hit->snippet);
    reply_end(call);
}

static void reply_hits(struct call *call, const struct query *query)
{
    const struct hit *hits = (const void *)query->hits.data;
    size_t count = query->hits.size / sizeof *hits;
    uint64_t next = query->first_rank + count;

    reply_begin_page(call, "hits");
    for (size_t i = 0; i < count; i++) {
        reply_hit(call, &hits[i]);
    }
    bool is_complete = query->is_complete && reply_count(call) == count;
    reply_end(call);
    reply_maybe_field(call, "next", query->has_more && next < HIT_RANK_MAX, next);
    reply_number_field(call, "complete", is_complete);
    reply_end(call);
}

void run_file_search(struct call *call)
{
    struct search_task *search = call_state(call, sizeof *search, drop_query);
    if (search == NULL || (search->query == NULL && !submit_query(call, search))) {
        return;
    }

    const struct query *query = search->query;
    if (!query->is_answered && call->wait_policy == MAY_WAIT) {
        call_wait_for_event(call,
                            call_number(call, ARG_SEARCH_WAIT, WAIT_MS_DEFAULT) + ANSWER_MS_MAX);
        return;
    }

    if (!query->is_answered) {
        change_fail(call->change, STATUS_FULL, "the search did not get its turn; try again soon");
    } else if (query->failure.status != STATUS_OK) {
        change_fail_with(call->change, &query->failure);
    } else {
        reply_hits(call, query);
    }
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
    if (!view_require(call->change, call_view_spec(call, ARG_NAME), &view) ||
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
