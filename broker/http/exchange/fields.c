#include "broker/http/exchange/fields.h"

#include <openssl/crypto.h>

#include "broker/http/exchange/json.h"
#include "common/text.h"

#define FIELDS_MAX 512

/* JSON's numbers are read as doubles, which are exact below this. */
#define EXACT_NUMBER_END 9007199254740992.0

/* Offsets in the text. */
struct field_place {
    size_t key;
    size_t value;
    size_t end;
    bool is_null;
};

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

static struct field field_of(const struct fields *fields, const struct field_place *place)
{
    const char *text = fields->text.size > 0 ? fields->text.data : "";
    return (struct field){
        .key = slice_at(text + place->key, place->value - place->key),
        .value = slice_at(text + place->value, place->end - place->value),
        .is_null = place->is_null,
    };
}

struct field fields_at(const struct fields *fields, size_t position)
{
    const struct field_place *places = (const void *)fields->places.data;
    return field_of(fields, &places[position]);
}

static bool find(const struct fields *fields, struct slice key, struct field *found)
{
    for (size_t i = 0; i < fields->count; i++) {
        if (slice_equal(fields_at(fields, i).key, key)) {
            *found = fields_at(fields, i);
            return true;
        }
    }
    return false;
}

bool fields_find(const struct fields *fields, const char *key, struct slice *value)
{
    struct field field;
    if (!find(fields, slice_of(key), &field) || field.is_null) {
        return false;
    }
    *value = field.value;
    return true;
}

/* Its key and value are the end of the text. */
static bool add(struct fields *fields, struct field_place place, struct problem *problem)
{
    struct field ignored;
    place.end = fields->text.size;
    struct slice key = field_of(fields, &place).key;
    if (find(fields, key, &ignored)) {
        return problem_set(problem, HTTP_BAD_REQUEST, "'%s' is given twice",
                           text_excerpt(key).text);
    }
    if (fields->count == FIELDS_MAX) {
        return problem_set(problem, HTTP_PAYLOAD_TOO_LARGE, "a request has at most %d parameters",
                           FIELDS_MAX);
    }

    buffer_append(&fields->places, &place, sizeof place);
    if (fields->places.failed || fields->text.failed) {
        return problem_no_memory(problem);
    }
    fields->count++;
    return true;
}

bool fields_add_form(struct fields *fields, struct slice form, struct problem *problem)
{
    bool valid = true;
    while (valid && form.size > 0) {
        struct slice pair = text_take_until(&form, '&');
        struct field_place place = {.key = fields->text.size};
        if (pair.size > 0) {
            valid = decode(&fields->text, text_take_until(&pair, '='), ' ', problem);
            place.value = fields->text.size;
            valid =
                valid && decode(&fields->text, pair, ' ', problem) && add(fields, place, problem);
        }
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
    struct field_place place = {.key = fields->text.size, .is_null = json_is_null(value)};
    buffer_append(&fields->text, key, strlen(key));
    place.value = fields->text.size;
    if (!write_value(&fields->text, value)) {
        return problem_set(problem, HTTP_BAD_REQUEST,
                           "'%s' must be a string, true, false, null, a number below 2^53, or an "
                           "array of such numbers",
                           text_excerpt(slice_of(key)).text);
    }
    return add(fields, place, problem);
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

void fields_free(struct fields *fields)
{
    buffer_free(&fields->places);
    buffer_free(&fields->text);
    fields->count = 0;
}
