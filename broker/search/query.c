#include "broker/search/query.h"

#include <stdlib.h>

#include "broker/search/extract.h"
#include "common/clock.h"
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
static struct slice take_until_quote(struct slice *text, struct slice *quote)
{
    *quote = text_find_quote(*text);
    struct slice before = slice_at(text->data, (size_t)(quote->data - text->data));
    *text = slice_after(*text, before.size + quote->size);
    return before;
}

/* A phrase in straight quotes may hold curly ones. */
static size_t add_terms(struct buffer *expression, struct slice text)
{
    size_t count = 0;
    while (text.size > 0) {
        struct slice quote;
        struct slice words = take_until_quote(&text, &quote);
        while (words.size > 0) {
            count += add_term(expression, text_take_until(&words, ' '));
        }
        bool is_straight = slice_equal(quote, slice_of("\""));
        count += add_term(expression, is_straight ? text_take_until(&text, '"')
                                                  : take_until_quote(&text, &quote));
    }
    return count;
}

static enum status translate(struct slice text, struct buffer *expression, struct error *error)
{
    struct buffer plain = {0};
    plain_append(&plain, text);
    size_t count = add_terms(expression, buffer_slice(&plain));
    bool failed = plain.failed || expression->failed;
    buffer_free(&plain);

    if (failed) {
        return error_no_memory(error);
    }
    if (!text_is_utf8(text) || count == 0) {
        return error_set(error, STATUS_INVALID,
                         "a query is words and \"quoted phrases\", in UTF-8");
    }
    if (count > TERMS_MAX) {
        return error_set(error, STATUS_TOOBIG, "a query has at most %d words and phrases",
                         TERMS_MAX);
    }
    return STATUS_OK;
}

enum status query_open(const struct query_spec *spec, struct query **opened, struct error *error)
{
    struct query *query = calloc(1, sizeof *query);
    if (query == NULL) {
        return error_no_memory(error);
    }
    name_set(&query->prefix, spec->prefix);
    buffer_append(&query->grants, spec->grants.data, spec->grants.size);
    query->first_rank = spec->first_rank;
    query->count = spec->count;
    query->wait_until_ms = clock_uptime_ms() + spec->wait_ms;

    enum status status = query->grants.failed ? error_no_memory(error)
                                              : translate(spec->text, &query->expression, error);
    if (status != STATUS_OK) {
        query_free(query);
        return status;
    }
    *opened = query;
    return STATUS_OK;
}

void query_free(struct query *query)
{
    buffer_free(&query->hits);
    buffer_free(&query->grants);
    buffer_free(&query->expression);
    free(query);
}
