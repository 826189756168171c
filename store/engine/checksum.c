#include "store/engine/checksum.h"

#include "store/engine/fixed.h"

static uint64_t checksum(enum table table, struct slice key, struct slice value)
{
    return XXH3_64bits_withSeed(key.data, key.size, XXH3_64bits(value.data, value.size) + table);
}

void row_checksum_write(enum table table, struct slice key, char *value, size_t size)
{
    put_u64(value + size, checksum(table, key, slice_at(value, size)));
}

bool row_checksum_verify(enum table table, struct slice key, struct slice stored,
                         struct slice *value)
{
    *value = slice_of("");
    if (stored.size < ROW_CHECKSUM_SIZE) {
        return false;
    }

    struct slice content = slice_at(stored.data, stored.size - ROW_CHECKSUM_SIZE);
    if (get_u64(content.data + content.size) != checksum(table, key, content)) {
        return false;
    }
    *value = content;
    return true;
}
