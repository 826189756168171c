#include "common/charset.h"

#include <errno.h>

#include "common/bounds.h"
#include "common/text.h"

#define STEP_BYTES (256 * KIB)

/* In UTF-8. `right` is no longer than `given`. A list ends with a NULL. */
struct correction {
    const char *given;
    const char *right;
};

/* Windows' table, which has \ and ~ and more characters, but with the standard's punctuation. */
static const struct correction FROM_CP932[] = {
    {"\uFF5E", "\u301C"}, {"\u2225", "\u2016"}, {"\uFF0D", "\u2212"}, {"\uFFE0", "\u00A2"},
    {"\uFFE1", "\u00A3"}, {"\uFFE2", "\u00AC"}, {NULL, NULL},
};

static const struct correction TO_ASCII[] = {
    {"\u00A5", "\\"},
    {"\u20A9", "\\"},
    {"\u203E", "~"},
    {NULL, NULL},
};

/* By their standards these have a currency sign for \, or an overline for ~. Files mean ASCII. */
static const struct {
    const char *names;
    const char *read_as;
    const struct correction *corrections;
} CORRECTED[] = {
    {"SHIFT_JIS SHIFT-JIS SJIS MS_KANJI CSSHIFTJIS", "CP932", FROM_CP932},
    {"SHIFT_JISX0213 SHIFTJISX0213", "SHIFT_JISX0213", TO_ASCII},
    {"JOHAB CP1361 MSCP1361", "JOHAB", TO_ASCII},
};

static bool is_among(const char *name, struct slice names)
{
    while (names.size > 0) {
        if (slice_is_word(text_take_until(&names, ' '), name)) {
            return true;
        }
    }
    return false;
}

/* To iconv, an empty name means the locale's set. */
static bool is_plain_name(const char *name)
{
    return name[0] != '\0' && strchr(name, '/') == NULL;
}

bool charset_open(const char *from, const char *to, struct converter *converter)
{
    if (!is_plain_name(from) || !is_plain_name(to)) {
        return false;
    }
    *converter = (struct converter){0};
    for (size_t i = 0; i < COUNT_OF(CORRECTED) && strcasecmp(to, CHARSET_UTF8) == 0; i++) {
        if (is_among(from, slice_of(CORRECTED[i].names))) {
            from = CORRECTED[i].read_as;
            converter->corrections = CORRECTED[i].corrections;
        }
    }
    converter->iconv = iconv_open(to, from);
    return (intptr_t)converter->iconv != -1;
}

void charset_close(struct converter converter)
{
    iconv_close(converter.iconv);
}

bool charset_is_known(const char *name)
{
    struct converter converter;
    if (!charset_open(name, CHARSET_UTF8, &converter)) {
        return false;
    }
    charset_close(converter);
    return true;
}

static const struct correction *find_correction(const struct correction *each, struct slice text)
{
    for (; each->given != NULL; each++) {
        if (text.data[0] == each->given[0] && slice_starts_with(text, slice_of(each->given))) {
            return each;
        }
    }
    return NULL;
}

/* Returns the new size. */
static size_t correct(const struct correction *corrections, char *text, size_t size)
{
    size_t written = 0;
    for (size_t read = 0; read < size;) {
        const struct correction *found =
            find_correction(corrections, slice_at(text + read, size - read));
        if (found == NULL) {
            text[written++] = text[read++];
            continue;
        }
        struct slice right = slice_of(found->right);
        memcpy(text + written, right.data, right.size);
        written += right.size;
        read += strlen(found->given);
    }
    return written;
}

int charset_convert(struct converter converter, struct slice *text, struct buffer *out)
{
    if (text != NULL && text->size == 0) {
        return 0;
    }
    char *in = text != NULL ? (char *)text->data : NULL;
    size_t in_left = text != NULL ? text->size : 0;

    int cause = E2BIG;
    while (cause == E2BIG) {
        char *room = buffer_reserve(out, STEP_BYTES);
        if (room == NULL) {
            return ENOMEM;
        }
        size_t room_left = STEP_BYTES;
        char *end = room;
        cause = iconv(converter.iconv, &in, &in_left, &end, &room_left) == (size_t)-1 ? errno : 0;
        size_t size = STEP_BYTES - room_left;
        out->size +=
            converter.corrections != NULL ? correct(converter.corrections, room, size) : size;
    }
    if (text != NULL) {
        *text = slice_at(in, in_left);
    }
    return cause;
}

int charset_to_utf8(const char *charset, struct buffer *text, size_t *position)
{
    struct converter converter;
    if (!charset_open(charset, CHARSET_UTF8, &converter)) {
        return ENOENT;
    }

    struct slice rest = buffer_slice(text);
    struct buffer converted = {0};
    int cause = charset_convert(converter, &rest, &converted);
    if (cause == 0) {
        cause = charset_convert(converter, NULL, &converted);
    }
    charset_close(converter);

    *position = text->size - rest.size;
    buffer_free(text);
    *text = converted;
    return cause;
}

/* Returns how many bytes it added. */
static size_t convert_line_feed(struct converter converter, struct buffer *out)
{
    size_t start = out->size;
    struct slice line_feed = slice_of("\n");
    charset_convert(converter, &line_feed, out);
    return out->size - start;
}

int charset_describe(const char *name, struct charset_form *form)
{
    struct converter converter;
    if (!charset_open(CHARSET_UTF8, name, &converter)) {
        return ENOENT;
    }

    /* If there is a mark, it comes out with the first of two line feeds. */
    struct buffer sample = {0};
    size_t first_size = convert_line_feed(converter, &sample);
    size_t second_size = convert_line_feed(converter, &sample);
    charset_close(converter);

    *form = (struct charset_form){.has_mark = first_size > second_size};
    if (second_size > 0 && second_size <= LINE_END_BYTES_MAX) {
        memcpy(form->line_end, sample.data + first_size, second_size);
        form->line_end_size = second_size;
    }
    int cause = sample.failed ? ENOMEM : 0;
    buffer_free(&sample);
    return cause;
}

bool transcoder_open(struct transcoder *transcoder, const char *from, const char *to)
{
    *transcoder = (struct transcoder){0};
    transcoder->is_open = charset_open(from, to, &transcoder->converter);
    return transcoder->is_open;
}

void transcoder_close(struct transcoder *transcoder)
{
    if (transcoder->is_open) {
        charset_close(transcoder->converter);
    }
    buffer_free(&transcoder->pending);
    transcoder->is_open = false;
}

int transcoder_feed(struct transcoder *transcoder, struct slice piece, struct buffer *out)
{
    struct buffer *pending = &transcoder->pending;
    buffer_append(pending, piece.data, piece.size);
    struct slice rest = buffer_slice(pending);
    if (transcoder->drops_mark && transcoder->offset == 0) {
        rest = text_without_mark(rest);
    }
    int cause = pending->failed ? ENOMEM : charset_convert(transcoder->converter, &rest, out);
    transcoder->offset += pending->size - rest.size;
    buffer_consume(pending, pending->size - rest.size);
    return cause == EINVAL ? 0 : cause;
}

int transcoder_end(struct transcoder *transcoder, struct buffer *out)
{
    return transcoder->pending.size > 0 ? EINVAL
                                        : charset_convert(transcoder->converter, NULL, out);
}

const char *charset_of_mark(struct slice bytes)
{
    /* UTF-32LE comes before UTF-16LE, whose mark is the start of its own. */
    static const struct {
        struct slice mark;
        const char *charset;
    } MARKS[] = {
        {{"\xEF\xBB\xBF", 3}, "UTF-8"},    {{"\xFF\xFE\0\0", 4}, "UTF-32LE"},
        {{"\0\0\xFE\xFF", 4}, "UTF-32BE"}, {{"\xFF\xFE", 2}, "UTF-16LE"},
        {{"\xFE\xFF", 2}, "UTF-16BE"},
    };
    for (size_t i = 0; i < COUNT_OF(MARKS); i++) {
        if (slice_starts_with(bytes, MARKS[i].mark)) {
            return MARKS[i].charset;
        }
    }
    return NULL;
}
