#include "store/segment/image.h"

#include "store/engine/fixed.h"
#include "store/model/bodies/body_format.h"

static void encode_items(const struct slice *items, size_t count, char *ends, char *data)
{
    size_t end = 0;
    for (size_t i = 0; i < count; i++) {
        if (items[i].size > 0) {
            memcpy(data + end, items[i].data, items[i].size);
        }
        end += items[i].size;
        put_u32(ends + i * BODY_END_SIZE, (uint32_t)end);
    }
}

void image_encode(struct buffer *out, struct records records, uint64_t time)
{
    struct body body = body_of(records);
    char *header = buffer_extend(out, body_disk_bytes(&body));
    if (header == NULL) {
        return;
    }

    char *data = header + body_data_offset(&body);
    body_encode_header(&body, time, header);
    encode_items(records.items, records.count, header + BODY_HEADER_SIZE, data);
    if (body.attribute_bytes > 0) {
        encode_items(records.attributes, records.count, header + body_stored_bytes(body.records, 0),
                     data - body.attribute_bytes);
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

static bool divide(const char *ends, struct slice data, struct slice *items, size_t count)
{
    size_t start = 0;
    for (size_t i = 0; i < count; i++) {
        size_t end = get_u32(ends + i * BODY_END_SIZE);
        if (end < start || end > data.size) {
            return false;
        }
        items[i] = slice_at(data.data + start, end - start);
        start = end;
    }
    return start == data.size;
}

static bool read_header(struct slice bytes, struct body *body)
{
    if (bytes.size < BODY_HEADER_SIZE ||
        (unsigned char)bytes.data[BODY_AT_CODEC] > COMPRESSION_ZSTD) {
        return false;
    }
    *body = (struct body){
        .records = get_u32(bytes.data + BODY_AT_RECORDS),
        .bytes = get_u32(bytes.data + BODY_AT_BYTES),
    };
    if (bytes.data[BODY_AT_FORMAT] == BODY_FORMAT_ATTRIBUTES && body_is_possible(body) &&
        bytes.size >= body_attribute_size_offset(body->records) + BODY_END_SIZE) {
        body->attribute_bytes = get_u32(bytes.data + body_attribute_size_offset(body->records));
    }
    return bytes.data[BODY_AT_FORMAT] == body_format(body) && body_is_possible(body) &&
           bytes.size >= body_data_offset(body);
}

enum status image_decode(struct image *image, struct slice bytes, struct error *error)
{
    struct body body;
    if (!read_header(bytes, &body)) {
        return refuse(error);
    }
    struct slice data = slice_after(bytes, body_data_offset(&body));
    struct slice attributes = slice_at(data.data - body.attribute_bytes, body.attribute_bytes);
    if (bytes.data[BODY_AT_CODEC] == COMPRESSION_ZSTD &&
        expand(image, &data, body.bytes, error) != STATUS_OK) {
        return error->status;
    }

    size_t count = body.records;
    struct slice *items =
        (void *)buffer_reserve(&image->list, (attributes.size > 0 ? 2 : 1) * count * sizeof *items);
    if (items == NULL) {
        return error_no_memory(error);
    }
    image->records = (struct records){items, count, attributes.size > 0 ? items + count : NULL};

    bool is_whole =
        data.size == body.bytes && divide(bytes.data + BODY_HEADER_SIZE, data, items, count) &&
        (attributes.size == 0 ||
         divide(bytes.data + body_stored_bytes(count, 0), attributes, items + count, count));
    return is_whole ? STATUS_OK : refuse(error);
}

void image_free(struct image *image)
{
    buffer_free(&image->list);
    buffer_free(&image->plain);
    compressor_free(&image->compressor);
}
