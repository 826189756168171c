/*
 * A growing run of bytes. A zeroed struct is an empty buffer.
 *
 * A failed allocation sets `failed`, and later appends do nothing, so a writer checks once, after
 * its last append. Growing moves the bytes: pointers into a buffer die at the next append.
 */
#ifndef COMMON_BUFFER_H
#define COMMON_BUFFER_H

#include <stdbool.h>
#include <stddef.h>

#include "common/slice.h"

struct buffer {
    char *data;
    size_t size;
    size_t capacity;
    bool failed;
};

/* Leaves an empty buffer that can be used again. */
void buffer_free(struct buffer *buffer);

/* The rare case of buffer_reserve. */
char *buffer_grow(struct buffer *buffer, size_t count);

/* Makes room for `count` bytes past the end and returns it, or NULL. The size does not change. */
static inline char *buffer_reserve(struct buffer *buffer, size_t count)
{
    bool fits = buffer->data != NULL && count <= buffer->capacity - buffer->size;
    return fits && !buffer->failed ? buffer->data + buffer->size : buffer_grow(buffer, count);
}

/* The same, for bytes that are all about to be written: the kernel maps many pages in one call. */
char *buffer_prefault(struct buffer *buffer, size_t count);

/* Adds `count` bytes for the caller to fill in, and returns them, or NULL. */
static inline char *buffer_extend(struct buffer *buffer, size_t count)
{
    char *room = buffer_reserve(buffer, count);
    if (room != NULL) {
        buffer->size += count;
    }
    return room;
}

void buffer_append(struct buffer *buffer, const void *data, size_t size);

/* Without its NUL. */
static inline void buffer_append_text(struct buffer *buffer, const char *text)
{
    buffer_append(buffer, text, strlen(text));
}

/* Appends the other's bytes, and frees it. If that is very large, this one takes its memory. */
void buffer_join(struct buffer *buffer, struct buffer *other);

/* Appends text. A NUL follows it, outside the size. */
void buffer_format(struct buffer *buffer, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Keeps the first `size` bytes, and forgets a failure. */
void buffer_truncate(struct buffer *buffer, size_t size);

/* Empties the buffer, and gives its memory back if that is more than `keep_bytes`. */
void buffer_reset(struct buffer *buffer, size_t keep_bytes);

/* Gives back the memory that the bytes do not use. */
void buffer_shrink(struct buffer *buffer);

/* Drops the first `count` bytes by moving the rest down. */
void buffer_consume(struct buffer *buffer, size_t count);

static inline struct slice buffer_slice(const struct buffer *buffer)
{
    return slice_at(buffer->data, buffer->size);
}

#endif
