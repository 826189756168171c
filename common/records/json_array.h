/* Cuts a JSON array into its elements, from text that may end anywhere. */
#ifndef COMMON_RECORDS_JSON_ARRAY_H
#define COMMON_RECORDS_JSON_ARRAY_H

#include "common/records/format.h"

enum json_array_state {
    JSON_BEFORE_ARRAY,
    JSON_AFTER_BRACKET,
    JSON_AFTER_COMMA,
    JSON_AFTER_ARRAY,
};

/* A zeroed one is at the start. */
struct json_array {
    enum json_array_state state;
    size_t retry_size; /* of the text, from which an unfinished element is parsed again */

    /* After a failure. */
    enum flaw_kind kind;
    const char *fault;
    size_t fault_offset; /* in what is left of the text */
};

/*
 * Takes the next element off the text, with the comma or bracket after it. What it leaves there
 * must be given again, with more after it.
 */
enum read_outcome json_array_next(struct json_array *array, struct slice *text, bool at_end,
                                  struct slice *element);

/* Appends valid JSON without its line breaks and the blanks around them. */
void json_join_lines(struct slice value, struct buffer *out);

#endif
