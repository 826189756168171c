#include "broker/http/exchange/fields.h"

#include <jansson.h>
#include <openssl/crypto.h>

#include "broker/http/exchange/json.h"
#include "common/text.h"

#define FIELDS_MAX 512

/* JSON's numbers are read as doubles, which are exact below this. */
#define EXACT_NUMBER_END 9007199254740992.0

static bool decode(struct buffer *out, struct slice text, char plus, struct problem *problem)
{
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        if (byte == '+') {
            byte = plus;
        } else if (byte == '%') {
            int high = i + 2 < text.size ? OPENSSL_hexchar2int((unsigned char)text.data[++i]) : -1;
            int low = high >= 0 ? OPENSSL_hexchar2int((unsigned char)text.data[++i]) : -1;
            if (low < 0) {
                return problem_set(problem, HTTP_BAD_REQUEST,
                                   "'%s' has a %% without two hex digits; write it as %%25",
                                   text_excerpt(text).text);
            }
            byte = (char)(high << 4 | low);
        }
        buffer_append(out, &byte, 1);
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

bool fields_add_form(struct fields *fields, struct slice form, struct problem *problem)
{
    bool valid = true;
    while (valid && form.size > 0) {
        struct slice pair = text_take_until(&form, '&');
        struct buffer key = {0};
        struct buffer value = {0};
        valid = pair.size == 0 || (decode(&key, text_take_until(&pair, '='), ' ', problem) &&
                                   decode(&value, pair, ' ', problem) &&
                                   add(fields, string_of(&key), string_of(&value), problem));
        buffer_free(&value);
        buffer_free(&key);
    }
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

static bool write_value(struct buffer *text, const json_t *value)
{
    bool valid = true;
    if (json_is_string(value)) {
        buffer_append(text, json_string_value(value), json_string_length(value));
    } else if (json_is_boolean(value)) {
        buffer_append(text, json_is_true(value) ? "1" : "0", 1);
    } else if (json_is_array(value)) {
        for (size_t i = 0; valid && i < json_array_size(value); i++) {
            buffer_append(text, ",", i > 0 ? 1 : 0);
            valid = write_number(text, json_array_get(value, i));
        }
    } else {
        valid = json_is_null(value) || write_number(text, value);
    }
    return valid;
}

static bool add_member(struct fields *fields, const char *key, const json_t *value,
                       struct problem *problem)
{
    struct buffer text = {0};
    bool valid = false;
    if (!write_value(&text, value)) {
        problem_set(problem, HTTP_BAD_REQUEST,
                    "'%s' must be a string, true, false, null, a number below 2^53, or an array of "
                    "such numbers",
                    text_excerpt(slice_of(key)).text);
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
