#include "store/segment/image.h"

#include "store/engine/fixed.h"
#include "store/model/bodies/body_format.h"

void image_encode(struct buffer *out, struct records records, uint64_t time)
{
    struct body body = {.records = records.count, .bytes = records_bytes(records)};
    char *header = buffer_extend(out, body_stored_bytes(body.records, body.bytes));
    if (header == NULL) {
        return;
    }

    body_encode_header(&body, time, header);
    char *data = header + body_stored_bytes(body.records, 0);
    size_t end = 0;
    for (size_t i = 0; i < records.count; i++) {
        if (records.items[i].size > 0) {
            memcpy(data + end, records.items[i].data, records.items[i].size);
        }
        end += records.items[i].size;
        put_u32(header + BODY_HEADER_SIZE + i * BODY_END_SIZE, (uint32_t)end);
    }
}

static enum status refuse(struct error *error)
{
    return error_set(error, STATUS_CORRUPT, "a block's records are malformed");
}

static enum status expand(struct image *image, struct slice *data, size_t size, struct error *error)
{
    /* Empty records are never compressed. */
    if (size == 0) {
        return refuse(error);
    }
    char *plain = buffer_reserve(&image->plain, size);
    enum status status =
        plain == NULL ? STATUS_FULL : compress_expand(&image->compressor, *data, plain, size);
    if (status == STATUS_FULL) {
        return error_no_memory(error);
    }
    *data = slice_at(plain, size);
    return status == STATUS_OK ? STATUS_OK : refuse(error);
}

static enum status divide(struct image *image, const char *ends, struct slice data,
                          struct error *error)
{
    struct records *records = &image->records;
    records->items = (void *)buffer_reserve(&image->list, records->count * sizeof *records->items);
    if (records->items == NULL) {
        return error_no_memory(error);
    }

    size_t start = 0;
    for (size_t i = 0; i < records->count; i++) {
        size_t end = get_u32(ends + i * BODY_END_SIZE);
        if (end < start || end > data.size) {
            return refuse(error);
        }
        records->items[i] = slice_at(data.data + start, end - start);
        start = end;
    }
    return start == data.size ? STATUS_OK : refuse(error);
}

enum status image_decode(struct image *image, struct slice bytes, struct error *error)
{
    if (bytes.size < BODY_HEADER_SIZE || bytes.data[BODY_AT_FORMAT] != BODY_FORMAT ||
        (unsigned char)bytes.data[BODY_AT_CODEC] > COMPRESSION_ZSTD) {
        return refuse(error);
    }
    size_t count = get_u32(bytes.data + BODY_AT_RECORDS);
    size_t size = get_u32(bytes.data + BODY_AT_BYTES);
    if (!body_is_possible(&(struct body){.records = count, .bytes = size}) ||
        bytes.size < body_stored_bytes(count, 0)) {
        return refuse(error);
    }

    struct slice data = slice_after(bytes, body_stored_bytes(count, 0));
    if (bytes.data[BODY_AT_CODEC] == COMPRESSION_ZSTD &&
        expand(image, &data, size, error) != STATUS_OK) {
        return error->status;
    }
    image->records.count = count;
    return data.size == size ? divide(image, bytes.data + BODY_HEADER_SIZE, data, error)
                             : refuse(error);
}

void image_free(struct image *image)
{
    buffer_free(&image->list);
    buffer_free(&image->plain);
    compressor_free(&image->compressor);
}
