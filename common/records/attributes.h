/*
 * A record's attributes as one run of bytes, which is how a block stores them and what they add to
 * its size. Each is the size of its key in one byte, that of its value in four, and the two. They
 * are sorted by key, so equal sets have equal bytes. A record without any has no bytes.
 */
#ifndef COMMON_RECORDS_ATTRIBUTES_H
#define COMMON_RECORDS_ATTRIBUTES_H

#include "common/bounds.h"
#include "common/buffer.h"
#include "common/status.h"

#define ATTRIBUTE_HEADER_SIZE 5

struct attribute {
    struct slice key;
    struct slice value;
};

/* The rule for the keys of attributes and of metadata. */
enum status key_check(struct slice key, struct error *error);

/* Appends `count` pairs of key and value. On an error it appends nothing. */
enum status attributes_encode(struct buffer *out, const struct slice *pairs, size_t count,
                              struct error *error);

/* Takes the first off them. False at their end, or where they are malformed. */
bool attributes_take(struct slice *attributes, struct attribute *attribute);

size_t attributes_count(struct slice attributes);
bool attributes_find(struct slice attributes, struct slice key, struct slice *value);

#endif
