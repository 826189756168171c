/*
 * A reply that is being written, and the encoder that turns its values into one protocol's bytes.
 * Handlers never call an encoder; they use reply.h. Two encoders are here, and JSON's is in http/.
 */
#ifndef BROKER_CALL_ENCODER_H
#define BROKER_CALL_ENCODER_H

#include "common/resp.h"

/* No command's reply nests deeper. */
#define REPLY_DEPTH_MAX 8

struct reply;

/* An array or a map that has been begun. Counts are of elements, or of pairs. */
struct container {
    bool is_map;
    size_t start;     /* in the output */
    size_t announced; /* the count that was given at its beginning, or 0 if none was */
    size_t count;
};

/* Each function appends to the reply's output. A lack of memory shows there. */
struct encoder {
    void (*begin)(struct reply *reply, const struct container *container);
    void (*end)(struct reply *reply, const struct container *container);
    void (*key)(struct reply *reply, struct slice key);
    void (*null)(struct reply *reply);
    void (*number)(struct reply *reply, uint64_t magnitude, bool is_negative);

    /* A string of any bytes. Returns the space for the caller to fill in at once, or NULL. */
    char *(*string)(struct reply *reply, size_t size);

    /* A fixed word, such as OK. NULL if the encoding writes it like any other string. */
    void (*word)(struct reply *reply, const char *word);
};

/* Set the first three fields, and zero the others. */
struct reply {
    const struct encoder *encoder;
    struct buffer *out;
    enum resp_version protocol; /* only for RESP_ENCODER */

    size_t start; /* in `out` */
    struct container open[REPLY_DEPTH_MAX];
    size_t depth;
    bool is_deferred; /* it needs more memory than the session may have now */
};

extern const struct encoder RESP_ENCODER;

/*
 * For code that runs a command and needs parts of its reply, such as an HTTP route. It reads each
 * value as a slice: a string's bytes, a number's digits, or a container's members. A null has no
 * `data`.
 */
extern const struct encoder VALUE_ENCODER;

/* Takes the first value off that encoder's output, or off an array. Null if there is none. */
struct slice value_take(struct slice *values);

/* Appends a value, for value_take to read again. */
void value_append(struct buffer *values, struct slice value);

/* Null if the map lacks the key. */
struct slice value_field(struct slice map, const char *key);

/* A field that is a number or an id, or else 0. */
uint64_t value_number(struct slice map, const char *key);

#endif
