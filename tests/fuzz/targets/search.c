/*
 * Documents and queries, on a real index. An input is a choice of kind and character set, a line
 * that is the query, and the document. Its text must be printable, no query may be a syntax error,
 * and a snippet must be whole characters with marks that alternate.
 */
#include <stdio.h>
#include <stdlib.h>

#include "broker/search/extract.h"
#include "broker/search/index.h"
#include "broker/service/rights.h"
#include "common/text.h"
#include "tests/fuzz/fuzz.h"

static const enum text_kind KINDS[] = {TEXT_UNDECLARED, TEXT_PLAIN, TEXT_MARKUP, TEXT_JSON};
static const char *const CHARSETS[] = {"", "UTF-16LE", "ISO-8859-1", "SHIFT_JIS"};

struct indexer {
    struct search_index index;
    struct batch batch;
    uint64_t changes;
};

static void check_snippet(const char *snippet)
{
    require(text_is_utf8(slice_of(snippet)) && strstr(snippet, MATCH_START) != NULL);
    bool in_match = false;
    for (; *snippet != '\0'; snippet++) {
        if (*snippet == MATCH_START[0] || *snippet == MATCH_END[0]) {
            require(in_match == (*snippet == MATCH_END[0]));
            in_match = !in_match;
        }
    }
}

static void check_query(struct indexer *indexer, struct slice query_text)
{
    struct buffer grants = {0};
    grants_add(&grants, (struct grant){.rights = RIGHT_READ, .prefix = slice_of("")});
    struct query_spec spec = {
        .text = query_text, .prefix = slice_of(""), .grants = buffer_slice(&grants), .count = 1};
    struct query *query = NULL;
    struct error error;
    enum status status = query_open(&spec, &query, &error);
    buffer_free(&grants);
    if (status != STATUS_OK) {
        require(error.status == STATUS_INVALID || error.status == STATUS_TOOBIG);
        return;
    }

    require_ok(search_index_search(&indexer->index, query, &error), &error);
    require(!query->has_more);
    if (query->hits.size > 0) {
        check_snippet(((const struct hit *)(const void *)query->hits.data)->snippet);
    }
    query_free(query);
}

static void run(void *state, struct slice input)
{
    struct indexer *indexer = state;
    struct document *document = &indexer->batch.documents[0];
    unsigned choice = input_take_byte(&input);
    struct slice query_text = text_take_until(&input, '\n');
    struct buffer plain = {0};
    struct error error;

    *document = (struct document){
        .name = {.size = 1, .bytes = "d"},
        .stamp = {.version_id = ++indexer->changes},
        .kind = KINDS[choice % COUNT_OF(KINDS)],
        .bytes = {.data = input_copy(input), .size = input.size},
    };
    snprintf(document->charset, sizeof document->charset, "%s",
             CHARSETS[choice / COUNT_OF(KINDS) % COUNT_OF(CHARSETS)]);
    require(extract_plain_text(document, &plain, &error) != STATUS_FULL);
    require(text_is_printable(buffer_slice(&plain)));

    require_ok(search_index_compare(&indexer->index, &indexer->batch, &error), &error);
    require(document->is_missing);
    require_ok(search_index_add(&indexer->index, &indexer->batch, 1, &error), &error);
    check_query(indexer, text_clip(query_text, QUERY_BYTES_MAX));
    buffer_free(&plain);
    buffer_free(&document->bytes);
}

static void *open_indexer(void)
{
    struct indexer *indexer = calloc(1, sizeof *indexer);
    require(indexer != NULL);
    indexer->batch.count = 1;
    extract_init();
    return indexer;
}

static void close_indexer(void *state)
{
    struct indexer *indexer = state;
    search_index_close(&indexer->index);
    free(indexer);
}

static void add_seeds(const struct seeds *seeds)
{
    static const char *const INPUTS[] = {
        "a \"b c\" NOT*\nThe a, the b c and not é.",
        "k\n1 2 3 4 5 6 7 8 9 10 11 12 k k",
        "café\n<meta charset=latin1><p title='>'>caf&eacute; <b>x</b><script>y</script><!-- z",
        "v 1.5\n{\"k\" : [\"v\\u00e9 v\\n\", -1.5e3, null], \"cut",
    };
    for (size_t i = 0; i < COUNT_OF(INPUTS); i++) {
        const char choice = (char)i;
        seeds_add(seeds, slice_at(&choice, 1), slice_of(INPUTS[i]));
    }
}

const struct target SEARCH_TARGET = {
    .name = "search",
    .add_seeds = add_seeds,
    .run = run,
    .open = open_indexer,
    .close = close_indexer,
};
