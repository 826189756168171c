#include "common/records/envelope.h"

#include <inttypes.h>

#include "common/base64.h"
#include "common/json_syntax.h"
#include "common/text.h"

/* ---- Writing --------------------------------------------------------------------------------- */

static void write_text(struct buffer *out, const char *text)
{
    buffer_append(out, text, strlen(text));
}

/* NULL if the byte has no short escape. */
static const char *escape_of(char byte)
{
    switch (byte) {
    case '"':
        return "\\\"";
    case '\\':
        return "\\\\";
    case '\t':
        return "\\t";
    case '\r':
        return "\\r";
    case '\n':
        return "\\n";
    default:
        return NULL;
    }
}

/* Other controls would take six bytes each. This way a string is at most twice its text. */
static bool fits_string(struct slice bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        if ((unsigned char)bytes.data[i] < ' ' && escape_of(bytes.data[i]) == NULL) {
            return false;
        }
    }
    return text_is_utf8(bytes);
}

static void write_string(struct buffer *out, struct slice text)
{
    size_t written = 0;
    write_text(out, "\"");
    for (size_t i = 0; i < text.size; i++) {
        const char *escape = escape_of(text.data[i]);
        if (escape != NULL) {
            buffer_append(out, text.data + written, i - written);
            write_text(out, escape);
            written = i + 1;
        }
    }
    struct slice rest = slice_after(text, written);
    buffer_append(out, rest.data, rest.size);
    write_text(out, "\"");
}

static void write_bytes(struct buffer *out, struct slice bytes)
{
    if (fits_string(bytes)) {
        write_string(out, bytes);
        return;
    }
    write_text(out, "{\"base64\":\"");
    base64_encode(out, bytes);
    write_text(out, "\"}");
}

static void write_optional(struct buffer *out, struct slice bytes)
{
    if (bytes.data == NULL) {
        write_text(out, "null");
    } else {
        write_bytes(out, bytes);
    }
}

void envelope_write(struct buffer *out, const struct envelope *envelope)
{
    write_text(out, "{");
    if (envelope->id != NULL) {
        const char *origin_id = envelope->origin_id;
        write_text(out, "\"id\":");
        write_bytes(out, slice_of(envelope->id));
        write_text(out, ",\"origin-id\":");
        write_optional(out, origin_id != NULL ? slice_of(origin_id) : slice_at(NULL, 0));
        buffer_format(out, ",\"deliveries\":%" PRIu64 ",\"reason\":", envelope->deliveries);
        write_optional(out, envelope->reason);
        write_text(out, ",");
    }
    write_text(out, "\"record\":");
    write_bytes(out, envelope->record);
    write_text(out, "}");
}

/* ---- Reading, of JSON that is known to be valid ---------------------------------------------- */

/* Takes the next bracket, comma or colon off the text. */
static char take_punctuation(struct slice *text)
{
    size_t position = json_syntax_skip_blanks(*text, 0);
    char found = text->data[position];
    *text = slice_after(*text, position + 1);
    return found;
}

static struct slice take_value(struct slice *text)
{
    size_t start = json_syntax_skip_blanks(*text, 0);
    size_t end = start;
    json_syntax_take(*text, &end);
    struct slice value = slice_at(text->data + start, end - start);
    *text = slice_after(*text, end);
    return value;
}

/* How many members of that name the value has, if it is an object. Gives the last of them. */
static size_t find_member(struct slice object, const char *name, struct slice *member)
{
    if (take_punctuation(&object) != '{' ||
        object.data[json_syntax_skip_blanks(object, 0)] == '}') {
        return 0;
    }

    struct buffer key = {0};
    size_t count = 0;
    do {
        buffer_truncate(&key, 0);
        bool is_wanted = json_syntax_unquote(take_value(&object), &key) &&
                         slice_equal(buffer_slice(&key), slice_of(name));
        take_punctuation(&object);
        struct slice value = take_value(&object);
        if (is_wanted) {
            *member = value;
            count++;
        }
    } while (take_punctuation(&object) == ',');
    buffer_free(&key);
    return count;
}

static enum status read_base64(struct slice string, struct buffer *record, struct error *error)
{
    struct buffer digits = {0};
    bool is_valid = string.data[0] == '"' && json_syntax_unquote(string, &digits) &&
                    base64_decode(record, buffer_slice(&digits));
    bool failed = digits.failed || record->failed;
    buffer_free(&digits);
    if (failed) {
        return error_no_memory(error);
    }
    return is_valid ? STATUS_OK
                    : error_set(error, STATUS_INVALID, "its record is not base64 with padding");
}

static enum status read_string(struct slice string, struct buffer *record, struct error *error)
{
    bool is_valid = json_syntax_unquote(string, record);
    if (record->failed) {
        return error_no_memory(error);
    }
    return is_valid ? STATUS_OK
                    : error_set(error, STATUS_INVALID,
                                "its record has half a surrogate pair, which UTF-8 cannot hold");
}

enum status envelope_read(struct slice line, struct buffer *record, struct error *error)
{
    struct slice value;
    struct slice digits;
    buffer_truncate(record, 0);
    if (find_member(line, "record", &value) != 1) {
        return error_set(error, STATUS_INVALID,
                         "'%s' is not an envelope, which is a JSON object with one key \"record\"",
                         text_excerpt(line).text);
    }
    if (value.data[0] == '"') {
        return read_string(value, record, error);
    }
    if (find_member(value, "base64", &digits) == 1) {
        return read_base64(digits, record, error);
    }
    return error_set(error, STATUS_INVALID,
                     "its record, %s, is neither a string nor {\"base64\": \"...\"}",
                     text_excerpt(value).text);
}
