#include "common/records/attributes.h"

#include <endian.h>
#include <stdlib.h>

#include "common/text.h"

enum status key_check(struct slice key, struct error *error)
{
    if (key.size > META_KEY_BYTES_MAX) {
        return error_set(error, STATUS_TOOBIG, "the key '%s' has over %d bytes",
                         text_excerpt(key).text, META_KEY_BYTES_MAX);
    }
    if (key.size == 0 || !text_is_printable(key)) {
        return error_set(error, STATUS_INVALID,
                         "the key '%s' must be UTF-8 without control characters, and not empty",
                         text_excerpt(key).text);
    }
    return STATUS_OK;
}

static int compare_keys(const void *a, const void *b)
{
    return slice_compare(((const struct attribute *)a)->key, ((const struct attribute *)b)->key);
}

static enum status check_sorted(const struct attribute *sorted, size_t count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        struct slice key = sorted[i].key;
        if (key_check(key, error) != STATUS_OK) {
            return error->status;
        }
        if (i > 0 && slice_equal(key, sorted[i - 1].key)) {
            return error_set(error, STATUS_INVALID, "a record has the attribute '%.*s' twice",
                             SLICE_ARGS(key));
        }
        if (sorted[i].value.size > BLOCK_BYTES_MAX) {
            return error_set(error, STATUS_TOOBIG, "the attribute '%.*s' is larger than a block",
                             SLICE_ARGS(key));
        }
    }
    return STATUS_OK;
}

enum status attributes_encode(struct buffer *out, const struct slice *pairs, size_t count,
                              struct error *error)
{
    struct attribute sorted[ATTRIBUTES_MAX];
    if (count > ATTRIBUTES_MAX) {
        return error_set(error, STATUS_TOOBIG, "a record has %zu attributes; the limit is %d",
                         count, ATTRIBUTES_MAX);
    }
    for (size_t i = 0; i < count; i++) {
        sorted[i] = (struct attribute){.key = pairs[2 * i], .value = pairs[2 * i + 1]};
    }
    qsort(sorted, count, sizeof *sorted, compare_keys);
    if (check_sorted(sorted, count, error) != STATUS_OK) {
        return error->status;
    }

    for (size_t i = 0; i < count; i++) {
        unsigned char key_size = (unsigned char)sorted[i].key.size;
        uint32_t value_size = htobe32((uint32_t)sorted[i].value.size);
        buffer_append(out, &key_size, sizeof key_size);
        buffer_append(out, &value_size, sizeof value_size);
        buffer_append(out, sorted[i].key.data, sorted[i].key.size);
        buffer_append(out, sorted[i].value.data, sorted[i].value.size);
    }
    return out->failed ? error_no_memory(error) : STATUS_OK;
}

bool attributes_take(struct slice *attributes, struct attribute *attribute)
{
    if (attributes->size < ATTRIBUTE_HEADER_SIZE) {
        return false;
    }
    size_t key_size = (unsigned char)attributes->data[0];
    uint32_t stored_size = 0;
    memcpy(&stored_size, attributes->data + 1, sizeof stored_size);
    size_t value_size = be32toh(stored_size);

    struct slice rest = slice_after(*attributes, ATTRIBUTE_HEADER_SIZE);
    if (key_size > rest.size || value_size > rest.size - key_size) {
        return false;
    }
    attribute->key = slice_at(rest.data, key_size);
    attribute->value = slice_at(rest.data + key_size, value_size);
    *attributes = slice_after(rest, key_size + value_size);
    return true;
}

size_t attributes_count(struct slice attributes)
{
    size_t count = 0;
    struct attribute attribute;
    while (attributes_take(&attributes, &attribute)) {
        count++;
    }
    return count;
}

bool attributes_find(struct slice attributes, struct slice key, struct slice *value)
{
    struct attribute attribute;
    while (attributes_take(&attributes, &attribute)) {
        if (slice_equal(attribute.key, key)) {
            *value = attribute.value;
            return true;
        }
    }
    return false;
}
