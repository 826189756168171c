#include "broker/search/html.h"

#include <libxml/HTMLparser.h>

#include "broker/search/prose.h"
#include "common/clock.h"

/* The parser is quadratic in some odd pages. After this long, it is told that the page has ended.
 */
#define PARSE_MS_MAX 5000

struct reading {
    struct slice rest;
    uint64_t end_ms;
    struct buffer *prose;
};

static struct buffer *prose_of(void *context)
{
    const htmlParserCtxt *parser = context;
    const struct reading *reading = parser->_private;
    return reading->prose;
}

static int on_read(void *context, char *space, int size)
{
    struct reading *reading = context;
    size_t count =
        clock_uptime_ms() < reading->end_ms ? smaller(reading->rest.size, (size_t)size) : 0;
    memcpy(space, reading->rest.data, count);
    reading->rest = slice_after(reading->rest, count);
    return (int)count;
}

static void on_text(void *context, const xmlChar *text, int size)
{
    prose_add(prose_of(context), slice_at(text, (size_t)size));
}

static void on_code(void *context, const xmlChar *text, int size)
{
    (void)context;
    (void)text;
    (void)size;
}

/* These can stand inside a word. */
static bool is_inline(const xmlChar *tag)
{
    static const char *const TAGS[] = {"a",    "abbr",   "b",    "code", "em",
                                       "font", "i",      "mark", "span", "small",
                                       "sub",  "strong", "sup",  "u",    "wbr"};
    for (size_t i = 0; i < COUNT_OF(TAGS); i++) {
        if (strcmp((const char *)tag, TAGS[i]) == 0) {
            return true;
        }
    }
    return false;
}

static void on_end_tag(void *context, const xmlChar *tag)
{
    if (!is_inline(tag)) {
        prose_break(prose_of(context));
    }
}

static void on_start_tag(void *context, const xmlChar *tag, const xmlChar **attributes)
{
    (void)attributes;
    on_end_tag(context, tag);
}

/* libxml2 2.12 added the const. */
#if LIBXML_VERSION >= 21200
typedef const xmlError *reported_error;
#else
typedef xmlError *reported_error;
#endif

/* Without it, on each thread, the library would print some errors whatever the options say. */
static void on_error(void *context, reported_error error)
{
    (void)context;
    (void)error;
}

void html_prepare(void)
{
    xmlSetStructuredErrorFunc(NULL, on_error);
    xmlInitParser();
}

void html_add_prose(struct buffer *prose, struct slice page, bool is_utf8)
{
    struct reading reading = {
        .rest = page, .end_ms = clock_uptime_ms() + PARSE_MS_MAX, .prose = prose};
    int options = HTML_PARSE_RECOVER | HTML_PARSE_NOERROR | HTML_PARSE_NOWARNING |
                  HTML_PARSE_NONET | HTML_PARSE_NOIMPLIED | (is_utf8 ? HTML_PARSE_IGNORE_ENC : 0);

    xmlSetStructuredErrorFunc(NULL, on_error);
    htmlParserCtxt *parser = htmlNewParserCtxt();
    if (parser == NULL) {
        prose->failed = true;
        return;
    }

    *parser->sax = (htmlSAXHandler){
        .startElement = on_start_tag,
        .endElement = on_end_tag,
        .characters = on_text,
        .ignorableWhitespace = on_text,
        .cdataBlock = on_code,
    };
    parser->_private = &reading;
    xmlFreeDoc(
        htmlCtxtReadIO(parser, on_read, NULL, &reading, NULL, is_utf8 ? "UTF-8" : NULL, options));
    htmlFreeParserCtxt(parser);
    xmlResetLastError();
}
