/* Full-text search: search and index. */

#include "common/buffer.h"
#include "common/text.h"
#include "tools/cli/calls/broker.h"
#include "tools/cli/calls/result.h"
#include "tools/cli/calls/shards.h"
#include "tools/cli/terminal/report.h"

/* ---- search ---------------------------------------------------------------------------------- */

#define COUNT_DEFAULT  10
#define PAGE_COUNT_MAX 100

static const struct option_spec SEARCH_OPTIONS[] = {
    {.name = "prefix",
     .kind = OPTION_TEXT,
     .placeholder = "PREFIX",
     .help = "only the names that start with it",
     .forward = BLOCKQ_OPTION_PREFIX},
    {SPEC_COUNT, .help = "show at most this many (default: 10)"},
    {.name = "wait",
     .kind = OPTION_DURATION,
     .help = "how long the index may take to catch up first (default: 1s)",
     .forward = BLOCKQ_OPTION_WAIT_MS},
};

struct search {
    struct buffer query;
    uint64_t wanted;
    uint64_t shown;
    uint64_t next;
    bool has_more;
    bool is_complete;
};

/* The shell has taken off a phrase's quotes, so an argument with a space gets them back. */
static void join_terms(const struct invocation *call, struct buffer *query)
{
    for (size_t i = 0; i < call->operand_count; i++) {
        const char *term = call->operands[i];
        bool has_quotes = text_find_quote(slice_of(term)).size > 0;
        const char *quote = strchr(term, ' ') != NULL && !has_quotes ? "\"" : "";
        buffer_format(query, "%s%s%s ", quote, term, quote);
    }
}

static enum exit_code print_hit(const struct invocation *call, const blockq_reply *hit)
{
    if (call->json) {
        return json_print(json_reply(hit));
    }
    report_line("%s", field_text(hit, "name"));
    report_line("    %s", field_text(hit, "snippet"));
    return EXIT_OK;
}

static enum exit_code print_page(const struct invocation *call, struct search *search)
{
    blockq_options_set_number(call->forwarded, BLOCKQ_OPTION_FROM, search->next);
    blockq_options_set_number(call->forwarded, BLOCKQ_OPTION_COUNT,
                              smaller(search->wanted - search->shown, PAGE_COUNT_MAX));

    blockq_reply *page = NULL;
    enum exit_code code = broker_check(
        call->client, blockq_file_search(call->client, search->query.data, call->forwarded, &page));
    const blockq_reply *hits = blockq_reply_find(page, "hits");
    for (size_t i = 0; code == EXIT_OK && i < blockq_reply_count(hits); i++) {
        code = print_hit(call, blockq_reply_element(hits, i));
        search->shown++;
    }

    search->has_more = has_field(page, "next");
    search->next = field_number(page, "next");
    search->is_complete = search->is_complete && field_number(page, "complete") != 0;
    blockq_reply_free(page);
    return code;
}

static enum exit_code run_search(const struct invocation *call)
{
    const struct option_value *count = option_of(call, "count");
    struct search search = {
        .wanted = count->given ? count->number : COUNT_DEFAULT,
        .has_more = true,
        .is_complete = true,
    };
    join_terms(call, &search.query);

    enum exit_code code = search.query.failed ? report_no_memory() : EXIT_OK;
    while (code == EXIT_OK && search.has_more && search.shown < search.wanted) {
        code = print_page(call, &search);
    }
    buffer_free(&search.query);
    if (code != EXIT_OK) {
        return code;
    }

    if (!search.is_complete) {
        report_note("the index is catching up, so documents may be missing; --wait waits for it");
    } else if (search.shown == 0) {
        report_note("nothing matches; 'blockq index --help' says which files are indexed");
    }
    return search.shown > 0 ? EXIT_OK : EXIT_EMPTY;
}

const struct command SEARCH_COMMAND = {
    .name = "search",
    .summary = "find documents by their words",
    .usage = "WORD...",
    .description =
        "Shows the indexed documents that hold all the words, best first, each with a snippet. An "
        "argument with spaces is a phrase. Case and accents do not matter, and there are no "
        "operators. It exits with 12 if nothing matches.",
    WITH_OPTIONS(SEARCH_OPTIONS),
    .examples = {{"Find a phrase and a word", "blockq search 'without warranty' patent"}},
    .takes_shard = true,
    .run = run_search,
};

/* ---- index ----------------------------------------------------------------------------------- */

static const struct option_spec INDEX_OPTIONS[] = {
    {.name = "rebuild", .help = "throw the index away, and build it from the store"},
};

static enum exit_code rebuild(const struct invocation *call)
{
    blockq_status status = blockq_admin_reindex(call->client, NULL);
    return broker_result(call, status, json_pack("{s:b}", "rebuilding", true),
                         "the index is being rebuilt; searches say so until it is complete");
}

static enum exit_code submit(const struct invocation *call, const char *name)
{
    blockq_status status = blockq_file_index(call->client, name, NULL);
    return broker_result(call, status, json_pack("{s:s}", "name", name),
                         "'%s' is submitted for search", name);
}

static enum exit_code run_index(const struct invocation *call)
{
    bool rebuilds = option_given(call, "rebuild");
    if (rebuilds == (call->operand_count > 0)) {
        return report_failure(EXIT_USAGE, "give either names or --rebuild");
    }

    if (!rebuilds && call->common[COMMON_SHARD].given) {
        return report_failure(EXIT_USAGE, "--shard goes with --rebuild");
    }

    enum exit_code code = rebuilds ? shards_run_on_each(call, rebuild) : EXIT_OK;
    for (size_t i = 0; code == EXIT_OK && i < call->operand_count; i++) {
        code = submit(call, call->operands[i]);
    }
    return code;
}

const struct command INDEX_COMMAND = {
    .name = "index",
    .summary = "submit files for search, or rebuild the index",
    .usage = "[NAME...]",
    .description = "Has each file's current version indexed, by setting its property index=1. To "
                   "index all documents under a prefix, now and later, use 'blockq zone set PREFIX "
                   "index=1'.",
    WITH_OPTIONS(INDEX_OPTIONS),
    .examples = {{"Make one file searchable", "blockq index notes/monday.txt"}},
    .takes_shard = true,
    .run = run_index,
};
