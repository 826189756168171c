/* JSON, on its way in. */
#ifndef BROKER_HTTP_EXCHANGE_JSON_H
#define BROKER_HTTP_EXCHANGE_JSON_H

#include <jansson.h>

#include "broker/http/exchange/problem.h"
#include "common/bounds.h"

#define JSON_BYTES_MAX (16 * MIB)

/* Parsed JSON takes many times the memory of its text. Refuses a text that would take too much. */
bool json_check_size(struct slice text, struct problem *problem);

/* Moves `*position` past the value that starts there. False if it is not JSON. */
bool json_take(struct slice text, size_t *position, struct problem *problem);

/* Moves `*position` past blanks, and then past this character if it is next. */
bool json_skip(struct slice text, size_t *position, char character);

/* Refuses anything but blanks from `position` on. */
bool json_check_end(struct slice text, size_t position, struct problem *problem);

static inline struct slice json_slice(const json_t *string)
{
    return slice_at(json_string_value(string), json_string_length(string));
}

#endif
