#include "broker/search/extract.h"

#include <ctype.h>
#include <errno.h>

#include "broker/search/html.h"
#include "broker/search/prose.h"
#include "common/charset.h"
#include "common/json_syntax.h"
#include "common/text.h"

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

static void add_string(struct buffer *prose, struct slice literal)
{
    struct buffer text = {0};
    bool is_valid = json_syntax_unquote(literal, &text);
    prose_add(prose, is_valid ? buffer_slice(&text) : literal);
    prose->failed = prose->failed || text.failed;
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
static void add_json(struct buffer *prose, struct slice json)
{
    while (json.size > 0) {
        char first = json.data[0];
        if (first == '"') {
            struct slice literal = take_string(&json);
            if (!starts_with_colon(json)) {
                add_string(prose, literal);
            }
            continue;
        }

        if (isdigit((unsigned char)first) || first == '.' || first == '-') {
            buffer_append(prose, &first, 1);
        } else {
            prose_break(prose);
        }
        json = slice_after(json, 1);
    }
}

static void add_text(struct buffer *prose, enum text_kind kind, struct slice text, bool is_utf8)
{
    text = text_without_mark(text);
    if (kind == TEXT_MARKUP) {
        html_add_prose(prose, text, is_utf8);
    } else if (kind == TEXT_JSON) {
        add_json(prose, text);
    } else if (kind == TEXT_PLAIN || is_utf8) {
        prose_add(prose, text);
    }
}

enum status extract_prose(const struct document *document, struct buffer *prose,
                          struct error *error)
{
    struct slice bytes = buffer_slice(&document->bytes);
    if (bytes.size == 0) {
        return STATUS_OK;
    }

    const char *charset = charset_of(document);
    struct buffer converted = {0};
    if (charset == NULL) {
        add_text(prose, document->kind, bytes, false);
    } else if (!convert(charset, bytes, &converted)) {
        return error_set(error, STATUS_INVALID, "its character set, '%s', is not known",
                         text_excerpt(slice_of(charset)).text);
    } else if (converted.size > 0) {
        add_text(prose, document->kind, buffer_slice(&converted), true);
    }

    bool failed = converted.failed || prose->failed;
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
