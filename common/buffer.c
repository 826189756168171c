#include "common/buffer.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "common/bounds.h"

#define CAPACITY_MIN 256

/* From this size on, memory comes as new pages, and mapping one costs far more than filling it. */
#define NEW_PAGES_BYTES (8 * MIB)

/* Before glibc 2.35, its headers lack this. */
#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}

char *buffer_grow(struct buffer *buffer, size_t count)
{
    size_t capacity = larger(buffer->size + count, larger(buffer->capacity * 2, CAPACITY_MIN));
    bool may_grow = !buffer->failed && count <= SIZE_MAX / 2 - buffer->size;
    char *data = may_grow ? realloc(buffer->data, capacity) : NULL;
    if (data == NULL) {
        buffer->failed = true;
        return NULL;
    }

    buffer->data = data;
    buffer->capacity = capacity;
    return data + buffer->size;
}

char *buffer_prefault(struct buffer *buffer, size_t count)
{
    size_t earlier_capacity = buffer->capacity;
    char *room = buffer_reserve(buffer, count);
    if (room != NULL && count >= NEW_PAGES_BYTES && buffer->capacity > earlier_capacity) {
        /* Where the kernel does not know this advice, the writes map the pages one by one. */
        size_t into_page = (uintptr_t)room % (size_t)getpagesize();
        madvise(room - into_page, into_page + count, MADV_POPULATE_WRITE);
    }
    return room;
}

void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
    char *room = buffer_extend(buffer, size);
    if (room != NULL && size > 0) {
        memcpy(room, data, size);
    }
}

void buffer_join(struct buffer *buffer, struct buffer *other)
{
    size_t size = other->size;
    if (size >= NEW_PAGES_BYTES && buffer->size > 0 && !buffer->failed &&
        buffer_extend(other, buffer->size) != NULL) {
        memmove(other->data + buffer->size, other->data, size);
        memcpy(other->data, buffer->data, buffer->size);
        free(buffer->data);
        *buffer = *other;
        *other = (struct buffer){0};
        return;
    }
    buffer_append(buffer, other->data, size);
    buffer_free(other);
}

void buffer_format(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    int length = vsnprintf(NULL, 0, format, arguments);
    va_end(arguments);

    char *room = length < 0 ? NULL : buffer_reserve(buffer, (size_t)length + 1);
    if (room == NULL) {
        buffer->failed = true;
        return;
    }

    va_start(arguments, format);
    vsnprintf(room, (size_t)length + 1, format, arguments);
    va_end(arguments);
    buffer->size += (size_t)length;
}

void buffer_truncate(struct buffer *buffer, size_t size)
{
    assert(size <= buffer->size);
    buffer->size = size;
    buffer->failed = false;
}

void buffer_reset(struct buffer *buffer, size_t keep_bytes)
{
    if (buffer->capacity > keep_bytes) {
        buffer_free(buffer);
    }
    buffer_truncate(buffer, 0);
}

void buffer_shrink(struct buffer *buffer)
{
    size_t capacity = larger(buffer->size, CAPACITY_MIN);
    char *data = capacity < buffer->capacity ? realloc(buffer->data, capacity) : NULL;
    if (data != NULL) {
        buffer->data = data;
        buffer->capacity = capacity;
    }
}

void buffer_consume(struct buffer *buffer, size_t count)
{
    assert(count <= buffer->size);
    buffer->size -= count;
    if (count > 0 && buffer->size > 0) {
        memmove(buffer->data, buffer->data + count, buffer->size);
    }
}
