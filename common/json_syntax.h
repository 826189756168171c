/*
 * Checks JSON's grammar (RFC 8259), for values that are stored as they were written. Jansson builds
 * a tree, and so refuses valid JSON that one cannot hold: 1e999, half a surrogate pair, NUL in a
 * key.
 */
#ifndef COMMON_JSON_SYNTAX_H
#define COMMON_JSON_SYNTAX_H

#include "common/buffer.h"

#define JSON_TRAILING_COMMA "a comma before a closing bracket"
#define JSON_ENDS_TOO_SOON  "it ends too soon"
#define JSON_NOT_UTF8       "a byte that is not UTF-8"

/* The first position from this one on that has no white space. */
size_t json_syntax_skip_blanks(struct slice text, size_t position);

/* Moves `*position` past one value and returns NULL, or else to the fault, which it names. */
const char *json_syntax_take(struct slice text, size_t *position);

/* Appends a string's text. False at a bad escape, or half a surrogate pair, which UTF-8 lacks. */
bool json_syntax_unquote(struct slice string, struct buffer *out);

/* Appends UTF-8 text as a string. */
void json_syntax_quote(struct slice text, struct buffer *out);

#endif
