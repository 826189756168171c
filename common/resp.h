/* The RESP2 and RESP3 codec, one item at a time. Requests and replies are both built of items. */
#ifndef COMMON_RESP_H
#define COMMON_RESP_H

#include <stdint.h>

#include "common/buffer.h"
#include "common/slice.h"
#include "common/status.h"

/* The types that blockq speaks, by their first byte. */
enum resp_type {
    RESP_SIMPLE = '+',
    RESP_ERROR = '-',
    RESP_INTEGER = ':',
    RESP_BULK = '$',
    RESP_ARRAY = '*',
    RESP_MAP = '%',
    RESP_NULL = '_',
};

enum resp_version {
    RESP_2 = 2,
    RESP_3 = 3,
};

/* The longest line: a simple string, an error or an inline command. */
#define RESP_LINE_BYTES_MAX 4096

struct resp_item {
    enum resp_type type; /* RESP2's two nulls are read as RESP_NULL */
    int64_t number;      /* an integer; a bulk's length; an array's elements; a map's pairs */
    struct slice text;   /* a simple string, an error or a bulk; it points into the input */
    size_t size;         /* the bytes that the item takes; an array's or map's elements follow */
};

enum resp_outcome {
    RESP_COMPLETE,
    RESP_PARTIAL,
    RESP_MALFORMED,
};

/*
 * Reads the item at the start of the input. On RESP_PARTIAL, `size` is 0, unless a bulk's header
 * is in: then `number` and `size` are set, so a length can be refused before its bytes are read.
 */
enum resp_outcome resp_read(struct slice input, struct resp_item *item);

/* Finds the ends of values whose bytes arrive in pieces. Set how many, and zero the rest. */
struct resp_skipper {
    uint64_t items_left;
    size_t bytes_left; /* of an unfinished bulk */
    bool is_malformed;
};

/* Takes what it can of those values off the input, and returns that. */
struct slice resp_skip(struct resp_skipper *skipper, struct slice *input);

static inline bool resp_skipper_is_done(const struct resp_skipper *skipper)
{
    return skipper->items_left == 0 && skipper->bytes_left == 0;
}

/* The next three read values that are whole. This one takes the first off, with all its members. */
struct slice resp_take_value(struct slice *values);

/* The members of an array, or the keys and values of a map. */
struct slice resp_members(struct slice value);

/* A value of a RESP3 map. Empty if it has no such key. */
struct slice resp_field(struct slice map, const char *key);

/* The writers append to `out`; check `out->failed` after the last. */
void resp_write_array(struct buffer *out, size_t count);
void resp_write_map(struct buffer *out, enum resp_version version, size_t pairs);
void resp_write_null(struct buffer *out, enum resp_version version);
void resp_write_integer(struct buffer *out, uint64_t number);
void resp_write_bulk(struct buffer *out, struct slice bytes);

/* A bulk of `size` bytes for the caller to fill in. Returns them, or NULL. */
char *resp_write_bulk_space(struct buffer *out, size_t size);

/* A bulk that holds the text, or the number's digits. */
void resp_write_text(struct buffer *out, const char *text);
void resp_write_decimal(struct buffer *out, uint64_t number);

/* The text must hold no line break. */
void resp_write_simple(struct buffer *out, const char *text);

/* The status word and the message, escaped so that it stays one line. */
void resp_write_error(struct buffer *out, const struct error *error);

#endif
