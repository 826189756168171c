#include "common/resp.h"

#include "common/text.h"

#define LINE_END         "\r\n"
#define LINE_END_SIZE    2
#define SHORT_DIGITS_MAX 8

static bool read_number(struct slice text, int64_t *number)
{
    bool negative = text.size > 0 && text.data[0] == '-';
    uint64_t magnitude = 0;
    if (!text_to_number(slice_after(text, negative), &magnitude) || magnitude > INT64_MAX) {
        return false;
    }
    *number = negative ? -(int64_t)magnitude : (int64_t)magnitude;
    return true;
}

static enum resp_outcome read_bulk_bytes(struct slice input, struct resp_item *item)
{
    size_t header_size = item->size;
    item->size += (size_t)item->number + LINE_END_SIZE;
    if (input.size < item->size) {
        return RESP_PARTIAL;
    }

    item->text = slice_at(input.data + header_size, (size_t)item->number);
    bool ended = memcmp(input.data + item->size - LINE_END_SIZE, LINE_END, LINE_END_SIZE) == 0;
    return ended ? RESP_COMPLETE : RESP_MALFORMED;
}

static enum resp_outcome read_counted(struct slice input, struct slice line, struct resp_item *item)
{
    if (!read_number(line, &item->number) || item->number < -1) {
        return RESP_MALFORMED;
    }
    if (item->number == -1) {
        item->type = RESP_NULL;
    }
    return item->type == RESP_BULK ? read_bulk_bytes(input, item) : RESP_COMPLETE;
}

/* Nearly every item is a bulk. This reads the usual header in one pass, and leaves all others. */
static bool read_short_bulk_header(struct slice input, struct resp_item *item)
{
    size_t end = 1;
    int64_t length = 0;
    if (input.data[0] != RESP_BULK || input.size < 1 + SHORT_DIGITS_MAX + LINE_END_SIZE) {
        return false;
    }
    for (; end <= SHORT_DIGITS_MAX && input.data[end] >= '0' && input.data[end] <= '9'; end++) {
        length = length * 10 + (input.data[end] - '0');
    }
    if (end == 1 || memcmp(input.data + end, LINE_END, LINE_END_SIZE) != 0) {
        return false;
    }
    *item = (struct resp_item){.type = RESP_BULK, .number = length, .size = end + LINE_END_SIZE};
    return true;
}

enum resp_outcome resp_read(struct slice input, struct resp_item *item)
{
    *item = (struct resp_item){.type = RESP_NULL};
    if (input.size == 0) {
        return RESP_PARTIAL;
    }

    if (read_short_bulk_header(input, item)) {
        return read_bulk_bytes(input, item);
    }

    const char *newline = memchr(input.data, '\n', smaller(input.size, RESP_LINE_BYTES_MAX));
    if (newline == NULL) {
        return input.size < RESP_LINE_BYTES_MAX ? RESP_PARTIAL : RESP_MALFORMED;
    }
    item->size = (size_t)(newline - input.data) + 1;
    if (item->size < 1 + LINE_END_SIZE || newline[-1] != '\r') {
        return RESP_MALFORMED;
    }

    struct slice line = slice_at(input.data + 1, item->size - 1 - LINE_END_SIZE);
    item->type = (enum resp_type)input.data[0];
    switch (item->type) {
    case RESP_SIMPLE:
    case RESP_ERROR:
        item->text = line;
        return RESP_COMPLETE;
    case RESP_INTEGER:
        return read_number(line, &item->number) ? RESP_COMPLETE : RESP_MALFORMED;
    case RESP_BULK:
    case RESP_ARRAY:
    case RESP_MAP:
        return read_counted(input, line, item);
    case RESP_NULL:
        return line.size == 0 ? RESP_COMPLETE : RESP_MALFORMED;
    }
    return RESP_MALFORMED;
}

struct slice resp_skip(struct resp_skipper *skipper, struct slice *input)
{
    struct slice start = *input;
    while (input->size > 0 && !resp_skipper_is_done(skipper)) {
        if (skipper->bytes_left == 0) {
            struct resp_item item;
            skipper->is_malformed = resp_read(*input, &item) == RESP_MALFORMED;
            if (skipper->is_malformed || item.size == 0) {
                break;
            }
            skipper->items_left--;
            skipper->items_left += item.type == RESP_ARRAY ? (uint64_t)item.number : 0;
            skipper->items_left += item.type == RESP_MAP ? 2 * (uint64_t)item.number : 0;
            skipper->bytes_left = item.size;
        }
        size_t size = smaller(skipper->bytes_left, input->size);
        skipper->bytes_left -= size;
        *input = slice_after(*input, size);
    }
    return slice_at(start.data, start.size - input->size);
}

struct slice resp_take_value(struct slice *values)
{
    return resp_skip(&(struct resp_skipper){.items_left = 1}, values);
}

struct slice resp_members(struct slice value)
{
    struct resp_item item;
    bool is_container = resp_read(value, &item) == RESP_COMPLETE &&
                        (item.type == RESP_ARRAY || item.type == RESP_MAP);
    return is_container ? slice_after(value, item.size) : slice_of("");
}

struct slice resp_field(struct slice map, const char *key)
{
    struct slice rest = resp_members(map);
    struct resp_item item;
    while (resp_read(resp_take_value(&rest), &item) == RESP_COMPLETE) {
        struct slice value = resp_take_value(&rest);
        if (slice_equal(item.text, slice_of(key))) {
            return value;
        }
    }
    return slice_of("");
}

static void end_line(char *end)
{
    end[0] = '\r';
    end[1] = '\n';
}

static void write_line(struct buffer *out, enum resp_type type, struct slice text)
{
    char *line = buffer_extend(out, 1 + text.size + LINE_END_SIZE);
    if (line != NULL) {
        line[0] = (char)type;
        memcpy(line + 1, text.data, text.size);
        end_line(line + 1 + text.size);
    }
}

static void write_number(struct buffer *out, enum resp_type type, uint64_t number)
{
    char digits[NUMBER_DIGITS_MAX];
    write_line(out, type, text_from_number(number, digits));
}

void resp_write_array(struct buffer *out, size_t count)
{
    write_number(out, RESP_ARRAY, count);
}

void resp_write_map(struct buffer *out, enum resp_version version, size_t pairs)
{
    if (version == RESP_3) {
        write_number(out, RESP_MAP, pairs);
    } else {
        write_number(out, RESP_ARRAY, pairs * 2);
    }
}

void resp_write_null(struct buffer *out, enum resp_version version)
{
    if (version == RESP_3) {
        write_line(out, RESP_NULL, slice_of(""));
    } else {
        write_line(out, RESP_BULK, slice_of("-1"));
    }
}

void resp_write_integer(struct buffer *out, uint64_t number)
{
    write_number(out, RESP_INTEGER, number);
}

char *resp_write_bulk_space(struct buffer *out, size_t size)
{
    char space[NUMBER_DIGITS_MAX];
    struct slice digits = text_from_number(size, space);
    char *next = buffer_extend(out, 1 + digits.size + LINE_END_SIZE + size + LINE_END_SIZE);
    if (next == NULL) {
        return NULL;
    }

    *next++ = RESP_BULK;
    for (size_t i = 0; i < digits.size; i++) {
        *next++ = digits.data[i];
    }
    end_line(next);
    end_line(next + LINE_END_SIZE + size);
    return next + LINE_END_SIZE;
}

void resp_write_bulk(struct buffer *out, struct slice bytes)
{
    char *space = resp_write_bulk_space(out, bytes.size);
    if (space != NULL && bytes.size > 0) {
        memcpy(space, bytes.data, bytes.size);
    }
}

void resp_write_text(struct buffer *out, const char *text)
{
    resp_write_bulk(out, slice_of(text));
}

void resp_write_decimal(struct buffer *out, uint64_t number)
{
    char digits[NUMBER_DIGITS_MAX];
    resp_write_bulk(out, text_from_number(number, digits));
}

void resp_write_simple(struct buffer *out, const char *text)
{
    write_line(out, RESP_SIMPLE, slice_of(text));
}

void resp_write_error(struct buffer *out, const struct error *error)
{
    size_t start = out->size;
    buffer_format(out, "%c%s ", RESP_ERROR, status_word(error->status));
    text_escape(out, slice_of(error->message));
    out->size = smaller(out->size, start + RESP_LINE_BYTES_MAX - LINE_END_SIZE);
    buffer_append(out, LINE_END, LINE_END_SIZE);
}
