/* The encoder for RESP. Its versions 2 and 3 differ only in their maps and nulls. */
#include "broker/call/encoder.h"

#include <inttypes.h>

#include "common/text.h"

/* Where a container's count begins, after its type. */
#define AT_COUNT 1

static void write_begin(struct reply *reply, const struct container *container)
{
    if (container->is_map) {
        resp_write_map(reply->out, reply->protocol, container->announced);
    } else {
        resp_write_array(reply->out, container->announced);
    }
}

/* A count that was not announced replaces the header's 0. A second digit moves all that follows. */
static void write_end(struct reply *reply, const struct container *container)
{
    if (container->count == container->announced) {
        return;
    }

    struct buffer *out = reply->out;
    bool is_flattened = container->is_map && reply->protocol == RESP_2;
    char space[NUMBER_DIGITS_MAX];
    struct slice digits = text_from_number(container->count * (is_flattened ? 2 : 1), space);
    size_t tail_size = out->size - (container->start + AT_COUNT + 1);
    if (buffer_extend(out, digits.size - 1) == NULL) {
        return;
    }

    char *count = out->data + container->start + AT_COUNT;
    if (digits.size > 1) {
        memmove(count + digits.size, count + 1, tail_size);
    }
    memcpy(count, digits.data, digits.size);
}

static void write_key(struct reply *reply, struct slice key)
{
    resp_write_bulk(reply->out, key);
}

static void write_null(struct reply *reply)
{
    resp_write_null(reply->out, reply->protocol);
}

static void write_number(struct reply *reply, uint64_t magnitude, bool is_negative)
{
    if (is_negative) {
        buffer_format(reply->out, "%c-%" PRIu64 "\r\n", RESP_INTEGER, magnitude);
    } else {
        resp_write_integer(reply->out, magnitude);
    }
}

static char *write_string(struct reply *reply, size_t size)
{
    return resp_write_bulk_space(reply->out, size);
}

static void write_word(struct reply *reply, const char *word)
{
    resp_write_simple(reply->out, word);
}

const struct encoder RESP_ENCODER = {
    .begin = write_begin,
    .end = write_end,
    .key = write_key,
    .null = write_null,
    .number = write_number,
    .string = write_string,
    .word = write_word,
};
