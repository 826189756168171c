#include "common/text.h"

#include <endian.h>
#include <limits.h>
#include <stdio.h>

#define UTF8_BYTES_MAX  4
#define UNICODE_MAX     0x10FFFF
#define SURROGATE_FIRST 0xD800
#define SURROGATE_LAST  0xDFFF
#define ELLIPSIS        "..."

static const uint32_t SMALLEST_OF_LENGTH[] = {0, 0, 0x80, 0x800, 0x10000};

static bool is_control(uint32_t character)
{
    return character < 0x20 || (character >= 0x7F && character <= 0x9F);
}

/* The embeddings, overrides and isolates of Unicode, which reorder the rest of a line. */
static bool changes_direction(uint32_t character)
{
    return (character >= 0x202A && character <= 0x202E) ||
           (character >= 0x2066 && character <= 0x2069);
}

size_t text_decode(struct slice text, uint32_t *character)
{
    if (text.size == 0) {
        return 0;
    }
    uint32_t value = (unsigned char)text.data[0];
    if (value < 0x80) {
        *character = value;
        return 1;
    }

    /* The first byte starts with as many one bits as the character has bytes. */
    size_t length = 0;
    while (value & (0x80U >> length)) {
        length++;
    }
    if (length < 2 || length > UTF8_BYTES_MAX || length > text.size) {
        return 0;
    }

    value &= 0x7FU >> length;
    for (size_t i = 1; i < length; i++) {
        if (!text_is_continuation(text.data[i])) {
            return 0;
        }
        value = value << 6 | ((unsigned char)text.data[i] & 0x3FU);
    }

    bool surrogate = value >= SURROGATE_FIRST && value <= SURROGATE_LAST;
    if (value < SMALLEST_OF_LENGTH[length] || value > UNICODE_MAX || surrogate) {
        return 0;
    }
    *character = value;
    return length;
}

void text_encode(struct buffer *out, uint32_t character)
{
    static const unsigned char FIRST_BYTE_OF_LENGTH[] = {0, 0, 0xC0, 0xE0, 0xF0};

    size_t length = UTF8_BYTES_MAX;
    while (character < SMALLEST_OF_LENGTH[length]) {
        length--;
    }
    unsigned char bytes[UTF8_BYTES_MAX];
    for (size_t i = length - 1; i > 0; i--) {
        bytes[i] = (unsigned char)(0x80 | (character & 0x3F));
        character >>= 6;
    }
    bytes[0] = (unsigned char)(FIRST_BYTE_OF_LENGTH[length] | character);
    buffer_append(out, bytes, length);
}

static bool is_valid(struct slice text, bool allow_controls)
{
    while (text.size > 0) {
        uint32_t character = (unsigned char)text.data[0];
        size_t length = character < 0x80 ? 1 : text_decode(text, &character);
        if (length == 0 || (!allow_controls && is_control(character))) {
            return false;
        }
        text = slice_after(text, length);
    }
    return true;
}

bool text_is_utf8(struct slice text)
{
    return is_valid(text, true);
}

bool text_is_printable(struct slice text)
{
    return is_valid(text, false);
}

struct slice text_clip(struct slice text, size_t size)
{
    if (text.size <= size) {
        return text;
    }
    for (size_t i = 1; i < UTF8_BYTES_MAX && size > 0 && text_is_continuation(text.data[size]);
         i++) {
        size--;
    }
    return slice_at(text.data, size);
}

struct slice text_take_escaped(struct slice *text, char escape[TEXT_ESCAPE_SIZE])
{
    uint32_t character = 0;
    size_t length = text_decode(*text, &character);
    if (length > 0 && !is_control(character) && !changes_direction(character)) {
        struct slice shown = slice_at(text->data, length);
        *text = slice_after(*text, length);
        return shown;
    }

    unsigned char byte = (unsigned char)text->data[0];
    *text = slice_after(*text, 1);
    switch (byte) {
    case '\n':
        return slice_of("\\n");
    case '\t':
        return slice_of("\\t");
    default:
        snprintf(escape, TEXT_ESCAPE_SIZE, "\\x%02x", byte);
        return slice_of(escape);
    }
}

void text_escape(struct buffer *out, struct slice text)
{
    char escape[TEXT_ESCAPE_SIZE];
    while (text.size > 0) {
        struct slice shown = text_take_escaped(&text, escape);
        buffer_append(out, shown.data, shown.size);
    }
}

struct excerpt text_excerpt(struct slice text)
{
    struct excerpt excerpt = {0};
    char escape[TEXT_ESCAPE_SIZE];
    size_t used = 0;

    while (text.size > 0) {
        struct slice shown = text_take_escaped(&text, escape);
        if (used + shown.size > EXCERPT_SIZE - sizeof ELLIPSIS) {
            memcpy(excerpt.text + used, ELLIPSIS, sizeof ELLIPSIS);
            break;
        }
        memcpy(excerpt.text + used, shown.data, shown.size);
        used += shown.size;
    }
    return excerpt;
}

bool text_to_number(struct slice text, uint64_t *number)
{
    if (text.size == 0) {
        return false;
    }

    uint64_t value = 0;
    for (size_t i = 0; i < text.size; i++) {
        uint64_t digit = (uint64_t)(text.data[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit, &value)) {
            return false;
        }
    }
    *number = value;
    return true;
}

bool text_to_flag(struct slice text, bool *flag)
{
    static const char *const YES[] = {"true", "yes", "on", "1"};
    static const char *const NO[] = {"false", "no", "off", "0"};
    for (size_t i = 0; i < COUNT_OF(YES); i++) {
        if (slice_is_word(text, YES[i]) || slice_is_word(text, NO[i])) {
            *flag = slice_is_word(text, YES[i]);
            return true;
        }
    }
    return false;
}

struct slice text_take_line(struct slice *text)
{
    struct slice line = slice_at(text->data, 0);
    while (line.size < text->size && line.data[line.size] != '\n' && line.data[line.size] != '\r') {
        line.size++;
    }

    struct slice rest = slice_after(*text, line.size);
    size_t ending_size = slice_starts_with(rest, slice_of("\r\n")) ? 2 : smaller(rest.size, 1);
    *text = slice_after(rest, ending_size);
    return line;
}

struct slice text_take_until(struct slice *text, char separator)
{
    const char *found = text->size > 0 ? memchr(text->data, separator, text->size) : NULL;
    struct slice before =
        found != NULL ? slice_at(text->data, (size_t)(found - text->data)) : *text;
    *text = slice_after(*text, smaller(before.size + 1, text->size));
    return before;
}

struct slice text_find_quote(struct slice text)
{
    static const char *const QUOTES[] = {"\"", "“", "”", "„", "‟", "«", "»", "「", "」", "＂"};
    for (; text.size > 0; text = slice_after(text, 1)) {
        for (size_t i = 0; i < COUNT_OF(QUOTES); i++) {
            if (slice_starts_with(text, slice_of(QUOTES[i]))) {
                return slice_at(text.data, strlen(QUOTES[i]));
            }
        }
    }
    return text;
}

static bool is_blank(char byte)
{
    return byte == ' ' || byte == '\t';
}

struct slice text_trim(struct slice text)
{
    while (text.size > 0 && is_blank(text.data[0])) {
        text = slice_after(text, 1);
    }
    while (text.size > 0 && is_blank(text.data[text.size - 1])) {
        text.size--;
    }
    return text;
}

struct slice text_unquote(struct slice text)
{
    bool is_quoted = text.size >= 2 && text.data[0] == '"' && text.data[text.size - 1] == '"';
    return is_quoted ? slice_at(text.data + 1, text.size - 2) : text;
}

struct slice text_without_mark(struct slice text)
{
    return slice_after(text, slice_starts_with(text, slice_of(UTF8_MARK)) ? strlen(UTF8_MARK) : 0);
}

bool text_is_made_of(struct slice text, const char *others)
{
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        bool is_plain = (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
                        (byte >= '0' && byte <= '9');
        if (!is_plain && (byte == '\0' || strchr(others, byte) == NULL)) {
            return false;
        }
    }
    return true;
}

void text_to_hex(struct slice bytes, char *digits)
{
    static const char DIGITS[] = "0123456789abcdef";
    for (size_t i = 0; i < bytes.size; i++) {
        unsigned char byte = (unsigned char)bytes.data[i];
        *digits++ = DIGITS[byte >> 4];
        *digits++ = DIGITS[byte & 0xF];
    }
}

void text_quote_for_shell(struct buffer *out, const char *text)
{
    buffer_format(out, "'");
    for (; *text != '\0'; text++) {
        buffer_format(out, *text == '\'' ? "'\\%c'" : "%c", *text);
    }
    buffer_format(out, "'");
}

/* The compiler tests all of these bytes at once. Those beyond ASCII are negative. */
typedef signed char byte_run __attribute__((vector_size(16)));

size_t text_plain_length(struct slice text)
{
    size_t length = 0;
    while (length < text.size) {
        byte_run run = {0};
        if (text.size - length >= sizeof run) {
            memcpy(&run, text.data + length, sizeof run);
        } else {
            memcpy(&run, text.data + length, text.size - length);
        }

        byte_run is_special =
            (run < ' ') | (run == '"') | (run == '\\') | (run == '&') | (run == '<') | (run == '>');
        uint64_t halves[2];
        memcpy(halves, &is_special, sizeof halves);
        for (size_t i = 0; i < COUNT_OF(halves); i++, length += sizeof *halves) {
            if (halves[i] != 0) {
                return length + (size_t)__builtin_ctzll(le64toh(halves[i])) / CHAR_BIT;
            }
        }
    }
    return length;
}
