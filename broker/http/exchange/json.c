#include "broker/http/exchange/json.h"

#include <inttypes.h>

#include "common/base64.h"
#include "common/json_syntax.h"
#include "common/text.h"

#define JSON_VALUES_MAX ((size_t)262144)

/* Each value but the first follows a comma or a bracket. */
static size_t count_values(struct slice text)
{
    size_t count = 0;
    bool in_string = false;
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        if (byte == '"') {
            in_string = !in_string;
        } else if (in_string) {
            i += byte == '\\' ? 1 : 0;
        } else if (byte == ',' || byte == '[' || byte == '{') {
            count++;
        }
    }
    return count;
}

bool json_check_size(struct slice text, struct problem *problem)
{
    return (text.size <= JSON_BYTES_MAX && count_values(text) <= JSON_VALUES_MAX) ||
           problem_set(problem, HTTP_STATUS_PAYLOAD_TOO_LARGE,
                       "a JSON body holds at most %zu MiB and %zu values; send it in parts",
                       JSON_BYTES_MAX / MIB, JSON_VALUES_MAX);
}

bool json_take(struct slice text, size_t *position, struct problem *problem)
{
    const char *fault = json_syntax_take(text, position);
    return fault == NULL ||
           problem_set(problem, HTTP_STATUS_BAD_REQUEST,
                       "the body is not valid JSON at byte %zu: %s", *position, fault);
}

bool json_skip(struct slice text, size_t *position, char character)
{
    *position = json_syntax_skip_blanks(text, *position);
    bool found = *position < text.size && text.data[*position] == character;
    if (found) {
        *position = json_syntax_skip_blanks(text, *position + 1);
    }
    return found;
}

bool json_check_end(struct slice text, size_t position, struct problem *problem)
{
    position = json_syntax_skip_blanks(text, position);
    return position == text.size ||
           problem_set(problem, HTTP_STATUS_BAD_REQUEST,
                       "the body is not valid JSON at byte %zu: more follows the value", position);
}

/* NULL for a character that needs no escape, or only the long one. */
static const char *short_escape(uint32_t character)
{
    switch (character) {
    case '"':
        return "\\\"";
    case '\\':
        return "\\\\";
    case '\n':
        return "\\n";
    case '\r':
        return "\\r";
    case '\t':
        return "\\t";
    default:
        return NULL;
    }
}

static size_t plain_length(struct slice text)
{
    size_t size = 0;
    for (;;) {
        uint32_t character = 0;
        size_t length = text_decode(slice_after(text, size), &character);
        if (length == 0 || character < ' ' || short_escape(character) != NULL) {
            return size;
        }
        size += length;
    }
}

void json_write_text(struct buffer *out, struct slice text)
{
    buffer_append(out, "\"", 1);
    while (text.size > 0) {
        size_t size = plain_length(text);
        unsigned char byte = (unsigned char)text.data[0];
        if (size > 0) {
            buffer_append(out, text.data, size);
        } else if (short_escape(byte) != NULL) {
            buffer_append(out, short_escape(byte), 2);
        } else {
            buffer_format(out, "\\u%04x", byte < ' ' ? byte : REPLACEMENT_CHARACTER);
        }
        text = slice_after(text, larger(size, 1));
    }
    buffer_append(out, "\"", 1);
}

/* With long escapes, a string could take six times the room of its bytes. */
static bool is_text(struct slice bytes)
{
    for (size_t i = 0; i < bytes.size; i++) {
        unsigned char byte = (unsigned char)bytes.data[i];
        if (byte < ' ' && short_escape(byte) == NULL) {
            return false;
        }
    }
    return text_is_utf8(bytes);
}

static void write_bytes(struct buffer *out, struct slice bytes)
{
    if (is_text(bytes)) {
        json_write_text(out, bytes);
        return;
    }
    buffer_format(out, "{\"base64\":\"");
    base64_encode(out, bytes);
    buffer_format(out, "\"}");
}

static void write_group(struct buffer *out, struct answer group)
{
    bool is_map = group.item.type == RESP_MAP;
    struct slice rest = answer_elements(group);

    buffer_append(out, is_map ? "{" : "[", 1);
    while (rest.size > 0) {
        if (is_map) {
            json_write_text(out, answer_take(&rest).item.text);
            buffer_append(out, ":", 1);
        }
        json_write_answer(out, answer_take(&rest));
        buffer_append(out, ",", rest.size > 0 ? 1 : 0);
    }
    buffer_append(out, is_map ? "}" : "]", 1);
}

void json_write_answer(struct buffer *out, struct answer answer)
{
    switch (answer.item.type) {
    case RESP_ARRAY:
    case RESP_MAP:
        write_group(out, answer);
        break;
    case RESP_INTEGER:
        buffer_format(out, "%" PRId64, answer.item.number);
        break;
    case RESP_NULL:
        buffer_format(out, "null");
        break;
    default:
        write_bytes(out, answer.item.text);
    }
}
