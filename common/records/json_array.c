#include "common/records/json_array.h"

#include "common/bounds.h"
#include "common/json_syntax.h"
#include "common/text.h"

/* A fault this near to the end of the text may be a word or a character that is cut. */
#define LOOKAHEAD_BYTES (sizeof "Infinity")

/* A longer element is parsed again only when its text has doubled, which keeps the cost linear. */
#define SHORT_ELEMENT_BYTES (64 * KIB)

static enum read_outcome fail(struct json_array *array, enum flaw_kind kind, const char *fault,
                              size_t offset)
{
    array->kind = kind;
    array->fault = fault;
    array->fault_offset = offset;
    return READ_FAILED;
}

static void skip_blanks(struct slice *text)
{
    *text = slice_after(*text, json_syntax_skip_blanks(*text, 0));
}

/* Parses an element, and moves `*position` to the comma or bracket after it, or to the fault. */
static const char *parse_element(struct slice text, size_t *size, size_t *position)
{
    const char *fault = json_syntax_take(text, position);
    if (fault != NULL) {
        return fault;
    }
    *size = *position;
    *position = json_syntax_skip_blanks(text, *position);
    if (*position == text.size) {
        return JSON_ENDS_TOO_SOON;
    }
    char next = text.data[*position];
    return next == ',' || next == ']' ? NULL : "',' or ']' expected";
}

static enum read_outcome take_element(struct json_array *array, struct slice *text, bool at_end,
                                      struct slice *element)
{
    if (!at_end && text->size < array->retry_size) {
        return READ_NEEDS_INPUT;
    }
    size_t position = 0;
    *element = slice_at(text->data, 0);
    const char *fault = parse_element(*text, &element->size, &position);
    if (position > BLOCK_BYTES_MAX) {
        return fail(array, FLAW_SIZE, "an element is above the limit of 64MiB", 0);
    }
    if (fault != NULL && !at_end && position + LOOKAHEAD_BYTES > text->size) {
        array->retry_size =
            text->size < SHORT_ELEMENT_BYTES ? 0 : smaller(2 * text->size, BLOCK_BYTES_MAX + 1);
        return READ_NEEDS_INPUT;
    }
    if (fault != NULL) {
        return fail(array, strcmp(fault, JSON_NOT_UTF8) == 0 ? FLAW_ENCODING : FLAW_OTHER, fault,
                    position);
    }

    array->retry_size = 0;
    array->state = text->data[position] == ',' ? JSON_AFTER_COMMA : JSON_AFTER_ARRAY;
    *text = slice_after(*text, position + 1);
    return READ_RECORD;
}

static enum read_outcome refuse_start(struct json_array *array, struct slice text)
{
    if (text.size == 0) {
        return fail(array, FLAW_OTHER, "the input is empty, and an empty array is []", 0);
    }
    return fail(array, FLAW_NOT_ARRAY,
                text.data[0] == '{' ? "an object, where an array must start"
                                    : "an array must start with '['",
                0);
}

enum read_outcome json_array_next(struct json_array *array, struct slice *text, bool at_end,
                                  struct slice *element)
{
    for (;;) {
        skip_blanks(text);
        if (text->size == 0 && !at_end) {
            return READ_NEEDS_INPUT;
        }
        bool closes = slice_starts_with(*text, slice_of("]"));
        switch (array->state) {
        case JSON_BEFORE_ARRAY:
            if (!at_end && slice_starts_with(slice_of(UTF8_MARK), *text)) {
                return READ_NEEDS_INPUT;
            }
            if (slice_starts_with(*text, slice_of(UTF8_MARK))) {
                *text = text_without_mark(*text);
                continue;
            }
            if (!slice_starts_with(*text, slice_of("["))) {
                return refuse_start(array, *text);
            }
            array->state = JSON_AFTER_BRACKET;
            break;
        case JSON_AFTER_BRACKET:
            if (!closes) {
                return take_element(array, text, at_end, element);
            }
            array->state = JSON_AFTER_ARRAY;
            break;
        case JSON_AFTER_COMMA:
            return closes ? fail(array, FLAW_OTHER, JSON_TRAILING_COMMA, 0)
                          : take_element(array, text, at_end, element);
        case JSON_AFTER_ARRAY:
            return text->size == 0 ? READ_END
                                   : fail(array, FLAW_NOT_ARRAY, "more follows the array", 0);
        }
        *text = slice_after(*text, 1);
    }
}

/* A string holds no line break, so the blanks beside one are outside all strings. */
void json_join_lines(struct slice value, struct buffer *out)
{
    while (value.size > 0) {
        struct slice line = text_trim(text_take_until(&value, '\n'));
        buffer_append(out, line.data, line.size);
    }
}
