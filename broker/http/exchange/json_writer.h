/*
 * Writes a command's reply as JSON, a part at a time. Maps become objects. A bulk becomes a string
 * if it is text, and else {"base64": "..."}.
 */
#ifndef BROKER_HTTP_EXCHANGE_JSON_WRITER_H
#define BROKER_HTTP_EXCHANGE_JSON_WRITER_H

#include "common/buffer.h"

/* No command's reply nests as deep. */
#define JSON_DEPTH_MAX 16

struct json_group {
    bool is_map;
    uint64_t count; /* of its elements, where a key is one too */
    uint64_t done;
};

enum json_form {
    FORM_NONE,
    FORM_TEXT,
    FORM_BASE64,
};

/* Set `rest` to one whole RESP3 value, and zero the others. */
struct json_writer {
    struct slice rest;
    struct json_group groups[JSON_DEPTH_MAX]; /* those that are open */
    size_t depth;

    /* The bulk under way. */
    enum json_form form;
    struct slice bulk;
    size_t bulk_done;
    size_t bulk_start; /* in the output */
};

/* Goes on for about this many bytes of the reply. Returns whether all of it is written. */
bool json_writer_step(struct json_writer *writer, size_t bytes, struct buffer *out);

/* A string, in which a byte that is not UTF-8 becomes U+FFFD. */
void json_write_text(struct buffer *out, struct slice text);

#endif
