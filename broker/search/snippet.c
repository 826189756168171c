#include "broker/search/snippet.h"

#include "broker/search/inquiry.h"
#include "common/text.h"

#define ELLIPSIS      "…"
#define SNIPPET_BYTES (SNIPPET_SIZE - sizeof MATCH_START MATCH_END ELLIPSIS)
#define LEAD_WORDS    10
#define LEAD_BYTES    80

/* Words are counted from the start of the prose, as FTS5 divides it. */
struct cutter {
    const Fts5ExtensionApi *api;
    Fts5Context *hit;
    struct slice prose;
    int match_count;
    int first_match_word;

    int word;
    int next_match;
    int match_end_word; /* the first past the matches so far */
    size_t copied;      /* the prose up to here is in the snippet, or left out */
    struct buffer snippet;
};

/* False if it did not all fit. */
static bool copy_until(struct cutter *cutter, size_t end)
{
    struct slice wanted = slice_at(cutter->prose.data + cutter->copied, end - cutter->copied);
    struct slice fitting =
        text_clip(wanted, SNIPPET_BYTES - smaller(cutter->snippet.size, SNIPPET_BYTES));
    buffer_append(&cutter->snippet, fitting.data, fitting.size);
    cutter->copied += fitting.size;
    return fitting.size == wanted.size;
}

static void take_matches_at(struct cutter *cutter, int word)
{
    int phrase = 0;
    int column = 0;
    int start = 0;
    while (cutter->next_match < cutter->match_count &&
           cutter->api->xInst(cutter->hit, cutter->next_match, &phrase, &column, &start) ==
               SQLITE_OK &&
           start <= word) {
        int end = start + cutter->api->xPhraseSize(cutter->hit, phrase);
        cutter->match_end_word = end > cutter->match_end_word ? end : cutter->match_end_word;
        cutter->next_match++;
    }
}

static void start_over_at(struct cutter *cutter, size_t start)
{
    buffer_truncate(&cutter->snippet, 0);
    buffer_format(&cutter->snippet, ELLIPSIS);
    cutter->copied = start;
}

static int on_word(void *context, int flags, const char *folded, int size, int start, int end)
{
    struct cutter *cutter = context;
    int word = cutter->word++;
    int lead_word = cutter->first_match_word - LEAD_WORDS;
    (void)flags;
    (void)folded;
    (void)size;
    if (word < lead_word) {
        return SQLITE_OK;
    }

    bool leads = word <= cutter->first_match_word;
    size_t size_before = cutter->snippet.size + (size_t)start - cutter->copied;
    if (leads && ((word == lead_word && word > 0) || size_before > LEAD_BYTES)) {
        start_over_at(cutter, (size_t)start);
    } else if (!leads && size_before + (size_t)(end - start) > SNIPPET_BYTES) {
        return SQLITE_DONE;
    }

    bool was_in_match = word < cutter->match_end_word;
    take_matches_at(cutter, word);
    copy_until(cutter, (size_t)start);
    if (!was_in_match && word < cutter->match_end_word) {
        buffer_format(&cutter->snippet, MATCH_START);
    }
    copy_until(cutter, (size_t)end);
    if (word + 1 == cutter->match_end_word) {
        buffer_format(&cutter->snippet, MATCH_END);
    }
    return SQLITE_OK;
}

static int cut(struct cutter *cutter)
{
    const Fts5ExtensionApi *api = cutter->api;
    int size = 0;
    int ignored = 0;
    int result = api->xColumnText(cutter->hit, 0, &cutter->prose.data, &size);
    cutter->prose = text_trim(slice_at(size > 0 ? cutter->prose.data : "", (size_t)size));
    if (result == SQLITE_OK) {
        result = api->xInstCount(cutter->hit, &cutter->match_count);
    }
    if (result == SQLITE_OK && cutter->match_count > 0) {
        result = api->xInst(cutter->hit, 0, &ignored, &ignored, &cutter->first_match_word);
    }
    if (result == SQLITE_OK) {
        result = api->xTokenize(cutter->hit, cutter->prose.data, (int)cutter->prose.size, cutter,
                                on_word);
    }

    size_t left = cutter->prose.size - cutter->copied;
    if (cutter->snippet.size + left > SNIPPET_BYTES || !copy_until(cutter, cutter->prose.size)) {
        buffer_format(&cutter->snippet, ELLIPSIS);
    }
    return cutter->snippet.failed ? SQLITE_NOMEM : result;
}

static void first_snippet(const Fts5ExtensionApi *api, Fts5Context *hit, sqlite3_context *call,
                          int count, sqlite3_value **arguments)
{
    struct cutter cutter = {.api = api, .hit = hit};
    (void)count;
    (void)arguments;

    int result = cut(&cutter);
    if (result == SQLITE_OK || result == SQLITE_DONE) {
        sqlite3_result_text(call, cutter.snippet.data, (int)cutter.snippet.size, SQLITE_TRANSIENT);
    } else {
        sqlite3_result_error_code(call, result);
    }
    buffer_free(&cutter.snippet);
}

int snippet_register(fts5_api *fts)
{
    return fts->xCreateFunction(fts, SNIPPET_FUNCTION, NULL, first_snippet, NULL);
}
