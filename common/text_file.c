#include "common/text_file.h"

#include <iconv.h>

#include "common/disk.h"
#include "common/text.h"

#define END_OF_FILE "\x1A"

/* Two bytes of UTF-16 become three of UTF-8, at most. */
#define GROWTH_MAX 2

struct encoding {
    const char *name;
    const char *mark;
    size_t unit_size;
    size_t low_byte; /* where a unit has its least significant byte */
};

/* UTF-32 comes first, because its little-endian form starts as UTF-16's does. */
static const struct encoding WIDE_ENCODINGS[] = {
    {.name = "UTF-32LE", .mark = "\xFF\xFE\0\0", .unit_size = 4, .low_byte = 0},
    {.name = "UTF-32BE", .mark = "\0\0\xFE\xFF", .unit_size = 4, .low_byte = 3},
    {.name = "UTF-16LE", .mark = "\xFF\xFE", .unit_size = 2, .low_byte = 0},
    {.name = "UTF-16BE", .mark = "\xFE\xFF", .unit_size = 2, .low_byte = 1},
};

static const char *const SPACES[] = {
    " ", "\t", "\r", "\n", "\f", "\v", "\u00A0", "\u200B", "\u3000", UTF8_MARK,
};

static bool starts_as(struct slice bytes, const struct encoding *encoding)
{
    if (bytes.size < encoding->unit_size) {
        return false;
    }
    if (memcmp(bytes.data, encoding->mark, encoding->unit_size) == 0) {
        return true;
    }
    for (size_t i = 0; i < encoding->unit_size; i++) {
        if ((bytes.data[i] != '\0') != (i == encoding->low_byte)) {
            return false;
        }
    }
    return true;
}

static const struct encoding *find_wide_encoding(struct slice bytes)
{
    for (size_t i = 0; i < COUNT_OF(WIDE_ENCODINGS); i++) {
        if (starts_as(bytes, &WIDE_ENCODINGS[i])) {
            return &WIDE_ENCODINGS[i];
        }
    }
    return NULL;
}

static enum status convert_to_utf8(struct buffer *text, const char *encoding, struct error *error)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1) {
        return error_system(error, "cannot convert from %s", encoding);
    }

    struct buffer converted = {0};
    char *input = text->data;
    size_t input_left = text->size;
    char *output = buffer_reserve(&converted, text->size * GROWTH_MAX);
    size_t output_left = converted.capacity;

    enum status status = STATUS_OK;
    if (output == NULL) {
        status = error_no_memory(error);
    } else if (iconv(converter, &input, &input_left, &output, &output_left) == (size_t)-1) {
        status = error_set(error, STATUS_INVALID, "it starts as %s, but is not that at byte %zu",
                           encoding, text->size - input_left);
    }
    converted.size = converted.capacity - output_left;

    iconv_close(converter);
    buffer_free(text);
    *text = converted;
    return status;
}

static struct slice without_marks(struct slice text)
{
    if (slice_starts_with(text, slice_of(UTF8_MARK))) {
        text = slice_after(text, strlen(UTF8_MARK));
    }
    if (slice_ends_with(text, slice_of(END_OF_FILE))) {
        text.size--;
    }
    return text;
}

enum status text_file_read(const char *path, size_t size_max, struct buffer *out,
                           struct error *error)
{
    struct buffer content = {0};
    enum status status = disk_read_file(path, size_max, &content, error);

    const struct encoding *encoding = find_wide_encoding(buffer_slice(&content));
    if (encoding != NULL && convert_to_utf8(&content, encoding->name, error) != STATUS_OK) {
        status = error_wrap(error, "%s", path);
    }
    if (status == STATUS_OK) {
        struct slice text = without_marks(buffer_slice(&content));
        buffer_append(out, text.data, text.size);
        status = out->failed ? error_no_memory(error) : STATUS_OK;
    }
    buffer_free(&content);
    return status;
}

struct slice text_file_take_line(struct slice *text)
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

static bool drop_one_space(struct slice *text)
{
    for (size_t i = 0; i < COUNT_OF(SPACES); i++) {
        struct slice space = slice_of(SPACES[i]);
        if (slice_starts_with(*text, space)) {
            *text = slice_after(*text, space.size);
            return true;
        }
        if (slice_ends_with(*text, space)) {
            text->size -= space.size;
            return true;
        }
    }
    return false;
}

struct slice text_file_trim(struct slice text)
{
    bool dropped = true;
    while (dropped) {
        dropped = drop_one_space(&text);
    }
    return text;
}
