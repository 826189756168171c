#include "broker/http/routes/byte_range.h"

#include "common/text.h"

bool byte_range_parse(struct slice header, uint64_t size, struct byte_range *range)
{
    if (!slice_is_word(text_take_until(&header, '='), "bytes") || header.size == 0 ||
        memchr(header.data, '-', header.size) == NULL) {
        return false;
    }

    struct slice from = text_trim(text_take_until(&header, '-'));
    uint64_t first = 0;
    uint64_t last = UINT64_MAX;
    if ((from.size > 0 && !text_to_number(from, &first)) ||
        (header.size > 0 && !text_to_number(header, &last)) || from.size + header.size == 0 ||
        last < first) {
        return false;
    }

    /* Without a start, the number counts the bytes at the end. */
    uint64_t end = from.size == 0 || last >= size ? size : last + 1;
    range->offset = from.size == 0 ? size - smaller(last, size) : smaller(first, size);
    range->length = end - range->offset;
    return true;
}
