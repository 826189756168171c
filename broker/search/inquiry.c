#include "broker/search/inquiry.h"

#include <stdlib.h>

#include "broker/search/prose.h"
#include "common/text.h"

#define TERMS_MAX 32

/* Each term becomes an FTS5 string. None holds a quote, so none can end its string. */
static size_t add_term(struct buffer *expression, struct slice term)
{
    if (text_trim(term).size == 0) {
        return 0;
    }
    buffer_format(expression, "\"%.*s\" ", SLICE_ARGS(term));
    return 1;
}

/* Takes the text before the next quote, and the quote. */
static struct slice take_until_quote(struct slice *query, struct slice *quote)
{
    *quote = text_find_quote(*query);
    struct slice before = slice_at(query->data, (size_t)(quote->data - query->data));
    *query = slice_after(*query, before.size + quote->size);
    return before;
}

/* A phrase in straight quotes may hold curly ones. */
static size_t add_terms(struct buffer *expression, struct slice query)
{
    size_t count = 0;
    while (query.size > 0) {
        struct slice quote;
        struct slice words = take_until_quote(&query, &quote);
        while (words.size > 0) {
            count += add_term(expression, text_take_until(&words, ' '));
        }
        bool is_straight = slice_equal(quote, slice_of("\""));
        count += add_term(expression, is_straight ? text_take_until(&query, '"')
                                                  : take_until_quote(&query, &quote));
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
