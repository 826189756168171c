/*
 * Writes an action's result in either form. JSON names a list or a map, while the XML of the Query
 * form has only an element for each of its members.
 */
#ifndef BROKER_HTTP_SQS_OUTPUT_H
#define BROKER_HTTP_SQS_OUTPUT_H

#include "common/buffer.h"

#define OUTPUT_DEPTH_MAX 6

/* A list or a map. */
struct shape {
    const char *name;
    const char *element;
    const char *key_element; /* of a map */
    bool is_required;        /* any other is left out if it is empty */
};

struct output_level {
    const struct shape *shape; /* NULL for a structure */
    struct slice key;
    size_t start; /* in the output */
    size_t count;
};

/* Set the first two fields, and zero the others. It is then inside the outermost structure. */
struct output {
    struct buffer *out;
    bool is_json;
    struct output_level levels[OUTPUT_DEPTH_MAX];
    size_t depth;
};

/* The key is a field's name in a structure, any text in a map, and ignored in a list. */

/* What XML cannot hold, and bytes that are not UTF-8, become U+FFFD. */
void output_entry(struct output *output, struct slice key, struct slice text);
void output_text(struct output *output, const char *key, struct slice text);

/* In base64. */
void output_bytes(struct output *output, const char *key, struct slice bytes);

void output_number(struct output *output, const char *key, uint64_t number);
void output_flag(struct output *output, const char *key, bool flag);

void output_begin_structure(struct output *output, struct slice key);
void output_begin(struct output *output, const struct shape *shape);
void output_end(struct output *output);

/* Whether it is UTF-8, of the characters that XML allows. SQS takes no other text. */
bool is_sqs_text(struct slice text);
size_t sqs_text_characters(struct slice text);

#endif
