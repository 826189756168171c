#include "broker/call/encoder.h"

#include <assert.h>
#include <inttypes.h>

#include "common/text.h"

/* RESP. Its versions 2 and 3 differ only in their maps and nulls. */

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

/* Values. Each is its size in 32 bits, and then its bytes. A map's members are keys and values. */

#define NULL_SIZE UINT32_MAX

static char *keep_string(struct reply *reply, size_t size)
{
    assert(size < NULL_SIZE);
    buffer_append(reply->out, &(uint32_t){(uint32_t)size}, sizeof(uint32_t));
    return buffer_extend(reply->out, size);
}

void value_append(struct buffer *values, struct slice value)
{
    uint32_t size = value.data == NULL ? NULL_SIZE : (uint32_t)value.size;
    buffer_append(values, &size, sizeof size);
    buffer_append(values, value.data, value.size);
}

static void keep_key(struct reply *reply, struct slice key)
{
    value_append(reply->out, key);
}

static void keep_null(struct reply *reply)
{
    value_append(reply->out, (struct slice){0});
}

static void keep_number(struct reply *reply, uint64_t magnitude, bool is_negative)
{
    char digits[NUMBER_DIGITS_MAX];
    assert(!is_negative);
    value_append(reply->out, text_from_number(magnitude, digits));
}

/* A container's size is filled in at its end. */
static void keep_begin(struct reply *reply, const struct container *container)
{
    (void)container;
    keep_null(reply);
}

static void keep_end(struct reply *reply, const struct container *container)
{
    uint32_t size = (uint32_t)(reply->out->size - container->start - sizeof size);
    memcpy(reply->out->data + container->start, &size, sizeof size);
}

const struct encoder VALUE_ENCODER = {
    .begin = keep_begin,
    .end = keep_end,
    .key = keep_key,
    .null = keep_null,
    .number = keep_number,
    .string = keep_string,
};

struct slice value_take(struct slice *values)
{
    uint32_t size = NULL_SIZE;
    if (values->size > 0) {
        memcpy(&size, values->data, sizeof size);
        *values = slice_after(*values, sizeof size);
    }
    struct slice value = size == NULL_SIZE ? (struct slice){0} : slice_at(values->data, size);
    *values = slice_after(*values, value.size);
    return value;
}

struct slice value_field(struct slice map, const char *key)
{
    while (map.size > 0 && !slice_equal(value_take(&map), slice_of(key))) {
        value_take(&map);
    }
    return value_take(&map);
}

uint64_t value_number(struct slice map, const char *key)
{
    uint64_t number = 0;
    return text_to_number(value_field(map, key), &number) ? number : 0;
}
