/* JSON: checks on what comes in, and the encoder for replies. */
#ifndef BROKER_HTTP_EXCHANGE_JSON_H
#define BROKER_HTTP_EXCHANGE_JSON_H

#include "broker/call/encoder.h"
#include "broker/http/exchange/problem.h"
#include "common/bounds.h"

#define JSON_BYTES_MAX (16 * MIB)

/* Parsed JSON takes many times the memory of its text. Refuses a text that would take too much. */
bool json_check_size(struct slice text, struct problem *problem);

/* Returns false. */
bool json_refuse(size_t position, const char *fault, struct problem *problem);

/* Moves `*position` past the value that starts there. False if it is not JSON. */
bool json_take(struct slice text, size_t *position, struct problem *problem);

/* Moves `*position` past blanks, and then past this character if it is next. */
bool json_skip(struct slice text, size_t *position, char character);

/* Refuses anything but blanks from `position` on. */
bool json_check_end(struct slice text, size_t position, struct problem *problem);

/*
 * Writing takes two stages, as a large reply is too slow to escape while its command runs. The
 * encoder writes a draft: JSON whose string values are still raw bytes. A json_writer then finishes
 * that in steps. A value becomes a JSON string if it is text, and else {"base64": "..."}.
 */

extern const struct encoder JSON_ENCODER;

enum json_form {
    FORM_NONE,
    FORM_TEXT,
    FORM_BASE64,
};

struct json_writer {
    struct slice rest; /* of the draft */

    /* The string under way. */
    enum json_form form;
    struct slice string;
    size_t string_done;
    size_t string_start; /* in the output */
};

/* The draft must be one whole reply, and last until it is written. */
struct json_writer json_writer_of(struct slice draft);

/* Works through about this many bytes of the draft. Returns whether all of it is written. */
bool json_writer_step(struct json_writer *writer, size_t bytes, struct buffer *out);

/* A string, in which a byte that is not UTF-8 becomes U+FFFD. */
void json_write_text(struct buffer *out, struct slice text);

#endif
