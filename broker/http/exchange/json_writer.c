#include "broker/http/exchange/json_writer.h"

#include <assert.h>
#include <inttypes.h>

#include "common/base64.h"
#include "common/resp.h"
#include "common/text.h"

/* A multiple of 3, so that base64 pads only the last piece of a bulk. */
#define PIECE_BYTES ((size_t)3 * 16384)

#define ASCII_END 0x80

/* The letter after the backslash, or 0 for a byte that has no short escape. */
static const char SHORT_ESCAPES[ASCII_END] = {
    ['"'] = '"', ['\\'] = '\\', ['\n'] = 'n', ['\r'] = 'r', ['\t'] = 't',
};

/*
 * Writes the characters that begin within the first `most` bytes, and returns their length. It
 * stops at one that would need a long escape, with which a string could take six times its room.
 */
static size_t write_characters(struct buffer *out, struct slice text, size_t most)
{
    size_t size = 0;
    size_t end = smaller(most, text.size);
    char *room = buffer_reserve(out, 2 * end + sizeof(uint32_t));
    if (room == NULL) {
        return text.size;
    }

    while (size < end) {
        unsigned char byte = (unsigned char)text.data[size];
        uint32_t character = 0;
        size_t length = byte < ASCII_END ? 1 : text_decode(slice_after(text, size), &character);
        if (byte < ASCII_END && SHORT_ESCAPES[byte] != 0) {
            *room++ = '\\';
            *room++ = SHORT_ESCAPES[byte];
            size++;
        } else if (byte < ' ' || length == 0) {
            break;
        } else {
            for (size_t i = 0; i < length; i++) {
                *room++ = text.data[size++];
            }
        }
    }
    out->size = (size_t)(room - out->data);
    return size;
}

void json_write_text(struct buffer *out, struct slice text)
{
    buffer_append(out, "\"", 1);
    while (text.size > 0) {
        size_t size = write_characters(out, text, PIECE_BYTES);
        unsigned char byte = (unsigned char)text.data[0];
        if (size == 0) {
            buffer_format(out, "\\u%04x", byte < ' ' ? byte : REPLACEMENT_CHARACTER);
        }
        text = slice_after(text, larger(size, 1));
    }
    buffer_append(out, "\"", 1);
}

static void append(struct buffer *out, const char *text)
{
    buffer_append(out, text, strlen(text));
}

/* Closes the groups that this value completes, and writes what comes before the next value. */
static void end_value(struct json_writer *writer, struct buffer *out)
{
    for (; writer->depth > 0; writer->depth--) {
        struct json_group *group = &writer->groups[writer->depth - 1];
        if (++group->done < group->count) {
            append(out, group->is_map && group->done % 2 == 1 ? ":" : ",");
            return;
        }
        append(out, group->is_map ? "}" : "]");
    }
}

/* A bulk is taken for text, and begun again if it turns out to be none. Returns the bytes read. */
static size_t write_piece(struct json_writer *writer, struct buffer *out)
{
    struct slice rest = slice_after(writer->bulk, writer->bulk_done);
    size_t size = smaller(rest.size, PIECE_BYTES);
    if (writer->form == FORM_BASE64) {
        base64_encode(out, slice_at(rest.data, size));
        writer->bulk_done += size;
    } else {
        size_t written = write_characters(out, rest, size);
        writer->bulk_done += written;
        if (written < size) {
            buffer_truncate(out, writer->bulk_start);
            append(out, "{\"base64\":\"");
            writer->form = FORM_BASE64;
            writer->bulk_done = 0;
        }
    }

    if (writer->bulk_done == writer->bulk.size) {
        append(out, writer->form == FORM_BASE64 ? "\"}" : "\"");
        writer->form = FORM_NONE;
        end_value(writer, out);
    }
    return size;
}

static void open_group(struct json_writer *writer, const struct resp_item *item, struct buffer *out)
{
    bool is_map = item->type == RESP_MAP;
    if (item->number == 0) {
        append(out, is_map ? "{}" : "[]");
        end_value(writer, out);
        return;
    }

    assert(writer->depth < JSON_DEPTH_MAX);
    append(out, is_map ? "{" : "[");
    writer->groups[writer->depth++] =
        (struct json_group){.is_map = is_map, .count = (uint64_t)item->number * (is_map ? 2 : 1)};
}

static bool is_at_key(const struct json_writer *writer)
{
    const struct json_group *group = writer->depth > 0 ? &writer->groups[writer->depth - 1] : NULL;
    return group != NULL && group->is_map && group->done % 2 == 0;
}

/* Returns the bytes read, apart from those of a bulk that it only begins. */
static size_t write_item(struct json_writer *writer, struct buffer *out)
{
    struct resp_item item;
    enum resp_outcome outcome = resp_read(writer->rest, &item);
    assert(outcome == RESP_COMPLETE);
    writer->rest = slice_after(writer->rest, item.size);

    if (item.type == RESP_ARRAY || item.type == RESP_MAP) {
        open_group(writer, &item, out);
        return item.size;
    }
    if (is_at_key(writer)) {
        json_write_text(out, item.text);
    } else if (item.type == RESP_INTEGER) {
        buffer_format(out, "%" PRId64, item.number);
    } else if (item.type == RESP_NULL) {
        append(out, "null");
    } else {
        writer->form = FORM_TEXT;
        writer->bulk = item.text;
        writer->bulk_done = 0;
        writer->bulk_start = out->size;
        append(out, "\"");
        return item.size - item.text.size;
    }
    end_value(writer, out);
    return item.size;
}

bool json_writer_step(struct json_writer *writer, size_t bytes, struct buffer *out)
{
    size_t done = 0;
    while (!out->failed && (writer->form != FORM_NONE || writer->rest.size > 0)) {
        if (done >= bytes) {
            return false;
        }
        done += writer->form != FORM_NONE ? write_piece(writer, out) : write_item(writer, out);
    }
    return true;
}
