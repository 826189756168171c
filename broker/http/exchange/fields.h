/* Named values, from a query, a form or a JSON object. */
#ifndef BROKER_HTTP_EXCHANGE_FIELDS_H
#define BROKER_HTTP_EXCHANGE_FIELDS_H

#include "broker/http/exchange/problem.h"
#include "common/buffer.h"

/* The parameter that lists names. A name may hold a comma, so line feeds divide its value. */
#define NAME_LIST_KEY  "or"
#define NAME_SEPARATOR '\n'

/* A zeroed one is empty. */
struct fields {
    struct buffer map; /* keys and values, as in broker/call/encoder.h */
    size_t count;
    bool are_parameters; /* and not keys of the user's own */
};

/* It points into the fields, and lasts until more are added. */
struct field {
    struct slice key;
    struct slice value; /* without `data` for JSON's null */
};

/* Appends the text with its %XX decoded. */
bool percent_decode(struct buffer *out, struct slice text, struct problem *problem);

/* The same for a part of a form, in which + is a space. False at a % without two hex digits. */
bool form_decode(struct buffer *out, struct slice text);

/* Both refuse a key that is there already. But a form repeats NAME_LIST_KEY for each name. */
bool fields_add_form(struct fields *fields, struct slice form, struct problem *problem);

/*
 * A number becomes its digits, true and false 1 and 0, and an array a list with commas. In
 * parameters, {"base64": "..."} becomes its bytes.
 */
bool fields_add_json(struct fields *fields, struct slice object, struct problem *problem);

/* Takes the next field off what is left of a `map`. False at its end. */
bool field_take(struct slice *rest, struct field *field);

/* A null counts as missing. */
bool fields_find(const struct fields *fields, const char *key, struct slice *value);

#endif
