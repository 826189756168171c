#include "store/model/bodies/body_format.h"

#include "store/engine/fixed.h"
#include "store/model/bodies/chunks.h"
#include "store/model/rows/layout.h"

bool body_read_image(struct change *change, const struct body *body, struct buffer *image)
{
    struct chunk_reader reader = {.change = change, .body_id = body->id};
    char *bytes = buffer_extend(image, body_disk_bytes(body));
    return bytes == NULL ? change_fail_no_memory(change)
                         : chunk_read(&reader, 0, bytes, body_disk_bytes(body));
}

bool body_write_image(struct change *change, const struct body *body, struct slice image)
{
    if (image.size != body_disk_bytes(body) ||
        get_u32(image.data + BODY_AT_RECORDS) != body->records ||
        get_u32(image.data + BODY_AT_BYTES) != body->bytes) {
        return false;
    }

    struct chunk_writer writer;
    chunk_writer_start(&writer, change, body->id, ALL_CHUNKS);
    chunk_write(&writer, image);
    chunk_writer_finish(&writer);
    return true;
}

bool body_recognize(struct change *change, uint64_t id, struct body *body)
{
    struct chunk_reader reader = {.change = change, .body_id = id};
    char header[BODY_HEADER_SIZE];
    struct row last;
    if (!chunk_read(&reader, 0, header, sizeof header) ||
        !engine_seek_back(change->engine, key_chunk(id, UINT32_MAX), &last)) {
        return false;
    }

    *body = (struct body){
        .id = id,
        .records = get_u32(header + BODY_AT_RECORDS),
        .bytes = get_u32(header + BODY_AT_BYTES),
    };
    uint64_t size = key_take_u32(&last.key) * CHUNK_BYTES + last.value.size;
    if (header[BODY_AT_CODEC] != COMPRESSION_NONE) {
        body->packed_bytes = size - smaller(size, body_stored_bytes(body->records, 0));
    }

    struct records records;
    return size == body_disk_bytes(body) && body_read(change, body, &records);
}
