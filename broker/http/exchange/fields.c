#include "broker/http/exchange/fields.h"

#include <jansson.h>
#include <openssl/crypto.h>

#include "broker/http/exchange/json.h"
#include "common/base64.h"
#include "common/text.h"

#define FIELDS_MAX 512

/* JSON's numbers are read as doubles, which are exact below this. */
#define EXACT_NUMBER_END 9007199254740992.0

static bool unescape(struct buffer *out, struct slice text, char plus)
{
    char *room = buffer_reserve(out, text.size);
    for (size_t i = 0; room != NULL && i < text.size; i++) {
        char byte = text.data[i];
        if (byte == '+') {
            byte = plus;
        } else if (byte == '%') {
            int high = i + 2 < text.size ? OPENSSL_hexchar2int((unsigned char)text.data[++i]) : -1;
            int low = high >= 0 ? OPENSSL_hexchar2int((unsigned char)text.data[++i]) : -1;
            if (low < 0) {
                return false;
            }
            byte = (char)(high << 4 | low);
        }
        out->data[out->size++] = byte;
    }
    return true;
}

bool form_decode(struct buffer *out, struct slice text)
{
    return unescape(out, text, ' ');
}

static bool decode(struct buffer *out, struct slice text, char plus, struct problem *problem)
{
    if (!unescape(out, text, plus)) {
        return problem_set(problem, HTTP_BAD_REQUEST,
                           "'%s' has a %% without two hex digits; write it as %%25",
                           text_excerpt(text).text);
    }
    return !out->failed || problem_no_memory(problem);
}

bool percent_decode(struct buffer *out, struct slice text, struct problem *problem)
{
    return decode(out, text, '+', problem);
}

bool field_take(struct slice *rest, struct field *field)
{
    bool has_more = rest->size > 0;
    field->key = value_take(rest);
    field->value = value_take(rest);
    return has_more;
}

bool fields_find(const struct fields *fields, const char *key, struct slice *value)
{
    struct slice found = value_field(buffer_slice(&fields->map), key);
    if (found.data != NULL) {
        *value = found;
    }
    return found.data != NULL;
}

static bool add(struct fields *fields, struct slice key, struct slice value,
                struct problem *problem)
{
    struct field other;
    for (struct slice rest = buffer_slice(&fields->map); field_take(&rest, &other);) {
        if (slice_equal(other.key, key)) {
            return problem_set(problem, HTTP_BAD_REQUEST, "'%s' is given twice",
                               text_excerpt(key).text);
        }
    }
    if (fields->count++ == FIELDS_MAX) {
        return problem_set(problem, HTTP_PAYLOAD_TOO_LARGE, "a request has at most %d parameters",
                           FIELDS_MAX);
    }

    value_append(&fields->map, key);
    value_append(&fields->map, value);
    return !fields->map.failed || problem_no_memory(problem);
}

/* An empty buffer may have no `data`, and yet is no null. */
static struct slice string_of(const struct buffer *text)
{
    return text->size > 0 ? buffer_slice(text) : slice_of("");
}

static bool is_parameter(const struct fields *fields, struct slice key, const char *name)
{
    return fields->are_parameters && slice_equal(key, slice_of(name));
}

bool fields_add_form(struct fields *fields, struct slice form, struct problem *problem)
{
    struct buffer names = {0};
    size_t name_count = 0;
    bool valid = true;
    while (valid && form.size > 0) {
        struct slice pair = text_take_until(&form, '&');
        if (pair.size == 0) {
            continue;
        }
        struct buffer key = {0};
        struct buffer value = {0};
        valid = decode(&key, text_take_until(&pair, '='), ' ', problem);
        if (valid && is_parameter(fields, buffer_slice(&key), NAME_LIST_KEY)) {
            buffer_append(&names, &(char){NAME_SEPARATOR}, name_count++ > 0 ? 1 : 0);
            valid = decode(&names, pair, ' ', problem);
        } else if (valid) {
            valid = decode(&value, pair, ' ', problem) &&
                    add(fields, string_of(&key), string_of(&value), problem);
        }
        buffer_free(&value);
        buffer_free(&key);
    }

    if (valid && name_count > 0) {
        valid = add(fields, slice_of(NAME_LIST_KEY), string_of(&names), problem);
    }
    buffer_free(&names);
    return valid;
}

static bool write_number(struct buffer *text, const json_t *value)
{
    double number = json_number_value(value);
    if (!json_is_number(value) || number <= -EXACT_NUMBER_END || number >= EXACT_NUMBER_END) {
        return false;
    }
    buffer_format(text, "%.16g", number);
    return true;
}

static struct slice slice_of_json(const json_t *string)
{
    return slice_at(json_string_value(string), json_string_length(string));
}

static bool write_string(struct buffer *text, const json_t *value)
{
    buffer_append(text, json_string_value(value), json_string_length(value));
    return json_is_string(value);
}

static bool write_list(struct buffer *text, const json_t *array, char separator, bool has_strings)
{
    bool valid = true;
    for (size_t i = 0; valid && i < json_array_size(array); i++) {
        const json_t *item = json_array_get(array, i);
        buffer_append(text, &separator, i > 0 ? 1 : 0);
        valid = has_strings ? write_string(text, item) : write_number(text, item);
    }
    return valid;
}

static bool write_value(const struct fields *fields, struct slice key, const json_t *value,
                        struct buffer *text)
{
    if (json_is_array(value) && is_parameter(fields, key, NAME_LIST_KEY)) {
        return write_list(text, value, NAME_SEPARATOR, true);
    }
    if (json_is_array(value)) {
        return write_list(text, value, ',', is_parameter(fields, key, "ids"));
    }
    if (json_is_boolean(value)) {
        buffer_append(text, json_is_true(value) ? "1" : "0", 1);
        return true;
    }
    const json_t *digits = json_object_get(value, "base64");
    if (fields->are_parameters && json_is_string(digits) && json_object_size(value) == 1) {
        return base64_decode(text, slice_of_json(digits));
    }
    return json_is_null(value) || write_string(text, value) || write_number(text, value);
}

static bool add_member(struct fields *fields, const char *key, const json_t *value,
                       struct problem *problem)
{
    struct buffer text = {0};
    bool valid = false;
    if (!write_value(fields, slice_of(key), value, &text)) {
        problem_set(problem, HTTP_BAD_REQUEST,
                    "'%s' must be a string, true, false, null, a number below 2^53, or an array of "
                    "such numbers%s",
                    text_excerpt(slice_of(key)).text,
                    fields->are_parameters ? "; bytes are {\"base64\": \"...\"} with padding, and "
                                             "'or' and 'ids' are arrays of strings"
                                           : "");
    } else if (text.failed) {
        problem_no_memory(problem);
    } else {
        valid = add(fields, slice_of(key),
                    json_is_null(value) ? (struct slice){0} : string_of(&text), problem);
    }
    buffer_free(&text);
    return valid;
}

bool fields_add_json(struct fields *fields, struct slice object, struct problem *problem)
{
    size_t position = 0;
    object = text_without_mark(object);
    if (!json_check_size(object, problem) || !json_take(object, &position, problem) ||
        !json_check_end(object, position, problem)) {
        return false;
    }
    json_error_t fault;
    size_t flags =
        JSON_DECODE_ANY | JSON_ALLOW_NUL | JSON_DECODE_INT_AS_REAL | JSON_REJECT_DUPLICATES;
    json_t *root = json_loadb(object.data, object.size, flags, &fault);
    if (root == NULL) {
        return problem_set(problem, HTTP_BAD_REQUEST, "the parameters cannot be used: %s",
                           fault.text);
    }

    bool valid = json_is_object(root) ||
                 problem_set(problem, HTTP_BAD_REQUEST, "the body must be a JSON object");
    for (void *member = json_object_iter(root); valid && member != NULL;
         member = json_object_iter_next(root, member)) {
        valid = add_member(fields, json_object_iter_key(member), json_object_iter_value(member),
                           problem);
    }
    json_decref(root);
    return valid;
}
