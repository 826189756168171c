#include "broker/search/inquiry.h"

#include <stdio.h>
#include <stdlib.h>

#include "broker/search/prose.h"
#include "common/text.h"

#define TERMS_MAX 32

#define ELLIPSIS           "…"
#define SNIPPET_BYTES      (SNIPPET_SIZE - 2 * sizeof ELLIPSIS)
#define SNIPPET_LEAD_BYTES 70

/* Each term becomes an FTS5 string. None holds a quote, so none can end its string. */
static size_t add_term(struct buffer *expression, struct slice term)
{
    if (text_trim(term).size == 0) {
        return 0;
    }
    buffer_format(expression, "\"%.*s\" ", SLICE_ARGS(term));
    return 1;
}

static size_t add_terms(struct buffer *expression, struct slice query)
{
    size_t count = 0;
    while (query.size > 0) {
        struct slice words = text_take_until(&query, '"');
        while (words.size > 0) {
            count += add_term(expression, text_take_until(&words, ' '));
        }
        count += add_term(expression, text_take_until(&query, '"'));
    }
    return count;
}

static enum status translate(struct slice query, struct buffer *expression, struct error *error)
{
    struct buffer prose = {0};
    prose_add(&prose, query);
    size_t count = add_terms(expression, buffer_slice(&prose));
    bool failed = prose.failed || expression->failed;
    buffer_free(&prose);

    if (failed) {
        return error_no_memory(error);
    }
    if (!text_is_utf8(query) || count == 0) {
        return error_set(error, STATUS_INVALID,
                         "a query is words and \"quoted phrases\", in UTF-8");
    }
    if (count > TERMS_MAX) {
        return error_set(error, STATUS_TOOBIG, "a query has at most %d words and phrases",
                         TERMS_MAX);
    }
    return STATUS_OK;
}

enum status inquiry_open(struct slice query, struct inquiry **opened, struct error *error)
{
    struct inquiry *inquiry = calloc(1, sizeof *inquiry);
    if (inquiry == NULL) {
        return error_no_memory(error);
    }
    if (translate(query, &inquiry->expression, error) != STATUS_OK) {
        inquiry_free(inquiry);
        return error->status;
    }
    *opened = inquiry;
    return STATUS_OK;
}

void inquiry_free(struct inquiry *inquiry)
{
    buffer_free(&inquiry->hits);
    buffer_free(&inquiry->grants);
    buffer_free(&inquiry->expression);
    free(inquiry);
}

/* A little before the first match, at the start of a word if there is one. */
static size_t snippet_start(struct slice marked)
{
    const char *match = memchr(marked.data, MATCH_START[0], marked.size);
    size_t lead = match != NULL ? (size_t)(match - marked.data) : 0;
    if (lead <= SNIPPET_LEAD_BYTES) {
        return 0;
    }

    size_t start = text_clip(marked, lead - SNIPPET_LEAD_BYTES).size;
    const char *space = memchr(marked.data + start, ' ', lead - start);
    return space != NULL ? (size_t)(space + 1 - marked.data) : start;
}

void inquiry_add_hit(struct inquiry *inquiry, struct slice name, struct stamp stamp,
                     struct slice marked)
{
    size_t start = snippet_start(marked);
    struct slice rest = text_trim(slice_after(marked, start));
    struct slice shown = text_clip(rest, SNIPPET_BYTES);
    bool is_cut = shown.size < rest.size;
    const char *space = memrchr(shown.data, ' ', shown.size);
    if (is_cut && space != NULL && space > shown.data + SNIPPET_BYTES / 2) {
        shown.size = (size_t)(space - shown.data);
    }

    struct hit hit = {.stamp = stamp};
    name_set(&hit.name, name);
    snprintf(hit.snippet, sizeof hit.snippet, "%s%.*s%s", start > 0 ? ELLIPSIS : "",
             SLICE_ARGS(shown), is_cut ? ELLIPSIS : "");
    buffer_append(&inquiry->hits, &hit, sizeof hit);
}
