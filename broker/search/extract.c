#include "broker/search/extract.h"

#include <ctype.h>
#include <errno.h>
#include <libxml/HTMLparser.h>
#include <unicode/uchar.h>

#include "common/charset.h"
#include "common/clock.h"
#include "common/json_syntax.h"
#include "common/text.h"

#define DELETE         0x7F
#define NO_BREAK_SPACE 0xA0

static size_t word_length(struct slice text)
{
    size_t size = 0;
    for (;;) {
        uint32_t character = 0;
        size_t length = text_decode(slice_after(text, size), &character);
        if (length == 0 || character <= ' ' ||
            (character >= DELETE && character <= NO_BREAK_SPACE) ||
            (character > NO_BREAK_SPACE && u_isUWhiteSpace((UChar32)character))) {
            return size;
        }
        size += length;
    }
}

static void plain_end_word(struct buffer *plain)
{
    if (plain->size > 0 && plain->data[plain->size - 1] != ' ') {
        buffer_append(plain, " ", 1);
    }
}

void plain_append(struct buffer *plain, struct slice text)
{
    while (text.size > 0) {
        size_t size = word_length(text);
        if (size > 0) {
            buffer_append(plain, text.data, size);
        } else {
            plain_end_word(plain);
        }
        text = slice_after(text, larger(size, 1));
    }
}

/* The parser is quadratic on some pages. After this long, it is told that the page has ended. */
#define PARSE_MS_MAX 5000

struct html_reader {
    struct slice rest;
    uint64_t end_ms;
    struct buffer *plain;
};

static struct buffer *plain_of(void *context)
{
    const htmlParserCtxt *parser = context;
    const struct html_reader *reader = parser->_private;
    return reader->plain;
}

static int on_read(void *context, char *space, int size)
{
    struct html_reader *reader = context;
    size_t count =
        clock_uptime_ms() < reader->end_ms ? smaller(reader->rest.size, (size_t)size) : 0;
    memcpy(space, reader->rest.data, count);
    reader->rest = slice_after(reader->rest, count);
    return (int)count;
}

static void on_text(void *context, const xmlChar *text, int size)
{
    plain_append(plain_of(context), slice_at(text, (size_t)size));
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
        plain_end_word(plain_of(context));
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

void extract_init(void)
{
    xmlSetStructuredErrorFunc(NULL, on_error);
    xmlInitParser();
}

/* Leaves out markup, scripts and styles. A page not known to be UTF-8 names its own encoding. */
static void add_html(struct buffer *plain, struct slice page, bool is_utf8)
{
    struct html_reader reader = {
        .rest = page, .end_ms = clock_uptime_ms() + PARSE_MS_MAX, .plain = plain};
    int options = HTML_PARSE_RECOVER | HTML_PARSE_NOERROR | HTML_PARSE_NOWARNING |
                  HTML_PARSE_NONET | HTML_PARSE_NOIMPLIED | (is_utf8 ? HTML_PARSE_IGNORE_ENC : 0);

    xmlSetStructuredErrorFunc(NULL, on_error);
    htmlParserCtxt *parser = htmlNewParserCtxt();
    if (parser == NULL) {
        plain->failed = true;
        return;
    }

    *parser->sax = (htmlSAXHandler){
        .startElement = on_start_tag,
        .endElement = on_end_tag,
        .characters = on_text,
        .ignorableWhitespace = on_text,
        .cdataBlock = on_code,
    };
    parser->_private = &reader;
    xmlFreeDoc(
        htmlCtxtReadIO(parser, on_read, NULL, &reader, NULL, is_utf8 ? "UTF-8" : NULL, options));
    htmlFreeParserCtxt(parser);
    xmlResetLastError();
}

/* A stray byte, or a last character that was cut, should not spoil the rest. */
static bool is_mostly_utf8(struct slice bytes)
{
    size_t wide = 0;
    size_t invalid = 0;
    while (bytes.size > 0) {
        uint32_t character = 0;
        size_t length = text_decode(bytes, &character);
        wide += length > 1 ? 1 : 0;
        invalid += length == 0 ? 1 : 0;
        bytes = slice_after(bytes, larger(length, 1));
    }
    return invalid == 0 || wide > invalid;
}

/* NULL if nothing says or shows what it is. */
static const char *charset_of(const struct document *document)
{
    struct slice bytes = buffer_slice(&document->bytes);
    const char *named = document->charset[0] != '\0' ? document->charset : charset_of_mark(bytes);
    bool is_binary =
        document->kind == TEXT_UNDECLARED && memchr(bytes.data, '\0', bytes.size) != NULL;
    return named == NULL && !is_binary && is_mostly_utf8(bytes) ? CHARSET_UTF8 : named;
}

/* A byte that does not convert becomes a space. False if the character set is not known. */
static bool convert(const char *charset, struct slice bytes, struct buffer *text)
{
    struct converter converter;
    if (!charset_open(charset, CHARSET_UTF8, &converter)) {
        return false;
    }
    while (charset_convert(converter, &bytes, text) == EILSEQ) {
        bytes = slice_after(bytes, smaller(bytes.size, 1));
        buffer_append(text, " ", 1);
    }
    charset_convert(converter, NULL, text);
    charset_close(converter);
    return true;
}

static struct slice take_string(struct slice *json)
{
    size_t size = 1;
    while (size < json->size && json->data[size] != '"') {
        size += json->data[size] == '\\' ? 2 : 1;
    }

    struct slice literal = slice_at(json->data, smaller(size + 1, json->size));
    *json = slice_after(*json, literal.size);
    return literal;
}

static void add_string(struct buffer *plain, struct slice literal)
{
    struct buffer text = {0};
    bool is_valid = json_syntax_unquote(literal, &text);
    plain_append(plain, is_valid ? buffer_slice(&text) : literal);
    plain->failed = plain->failed || text.failed;
    buffer_free(&text);
}

static bool starts_with_colon(struct slice json)
{
    while (json.size > 0 && isspace((unsigned char)json.data[0])) {
        json = slice_after(json, 1);
    }
    return slice_starts_with(json, slice_of(":"));
}

/* Strings and numbers, without keys. It builds no tree, so a text that was cut is fine. */
static void add_json(struct buffer *plain, struct slice json)
{
    while (json.size > 0) {
        char first = json.data[0];
        if (first == '"') {
            struct slice literal = take_string(&json);
            if (!starts_with_colon(json)) {
                add_string(plain, literal);
            }
            continue;
        }

        if (isdigit((unsigned char)first) || first == '.' || first == '-') {
            buffer_append(plain, &first, 1);
        } else {
            plain_end_word(plain);
        }
        json = slice_after(json, 1);
    }
}

static void add_text(struct buffer *plain, enum text_kind kind, struct slice text, bool is_utf8)
{
    text = text_without_mark(text);
    if (kind == TEXT_MARKUP) {
        add_html(plain, text, is_utf8);
    } else if (kind == TEXT_JSON) {
        add_json(plain, text);
    } else if (kind == TEXT_PLAIN || is_utf8) {
        plain_append(plain, text);
    }
}

enum status extract_plain_text(const struct document *document, struct buffer *plain,
                               struct error *error)
{
    struct slice bytes = buffer_slice(&document->bytes);
    if (bytes.size == 0) {
        return STATUS_OK;
    }

    const char *charset = charset_of(document);
    struct buffer converted = {0};
    if (charset == NULL) {
        add_text(plain, document->kind, bytes, false);
    } else if (!convert(charset, bytes, &converted)) {
        return error_set(error, STATUS_INVALID, "its character set, '%s', is not known",
                         text_excerpt(slice_of(charset)).text);
    } else if (converted.size > 0) {
        add_text(plain, document->kind, buffer_slice(&converted), true);
    }

    bool failed = converted.failed || plain->failed;
    buffer_free(&converted);
    if (failed) {
        return error_no_memory(error);
    }
    if (charset == NULL && (document->kind == TEXT_PLAIN || document->kind == TEXT_JSON)) {
        return error_set(error, STATUS_INVALID,
                         "it is not UTF-8; name its character set in the property 'encoding'");
    }
    return STATUS_OK;
}
