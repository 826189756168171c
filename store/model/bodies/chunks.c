#include "store/model/bodies/chunks.h"

#include "store/model/rows/layout.h"

void chunk_writer_start(struct chunk_writer *writer, struct change *change, uint64_t body_id,
                        struct chunk_range range)
{
    writer->range = range;
    writer->change = change;
    writer->body_id = body_id;
    writer->index = 0;
    writer->size = 0;
}

static bool is_wanted(const struct chunk_writer *writer)
{
    return writer->index >= writer->range.first && writer->index < writer->range.end;
}

static void put_chunk(struct chunk_writer *writer, const char *bytes, size_t size)
{
    if (is_wanted(writer)) {
        engine_put(writer->change->engine, key_chunk(writer->body_id, writer->index),
                   slice_at(bytes, size));
    }
    writer->index++;
    writer->size = 0;
}

void chunk_write(struct chunk_writer *writer, struct slice bytes)
{
    while (bytes.size > 0) {
        size_t size = smaller(bytes.size, CHUNK_BYTES - writer->size);
        if (size == CHUNK_BYTES) {
            put_chunk(writer, bytes.data, size);
        } else {
            memcpy(writer->bytes + writer->size, bytes.data, is_wanted(writer) ? size : 0);
            writer->size += size;
        }
        if (writer->size == CHUNK_BYTES) {
            put_chunk(writer, writer->bytes, writer->size);
        }
        bytes = slice_after(bytes, size);
    }
}

void chunk_writer_finish(struct chunk_writer *writer)
{
    if (writer->size > 0) {
        put_chunk(writer, writer->bytes, writer->size);
    }
}

static void fetch(struct chunk_reader *reader, uint64_t index)
{
    struct row row;
    bool found = engine_get(reader->change->engine, key_chunk(reader->body_id, index), &row);
    reader->index = index;
    reader->chunk = found ? row.value : slice_of("");
}

bool chunk_read(struct chunk_reader *reader, uint64_t offset, char *out, size_t size)
{
    while (size > 0) {
        uint64_t index = offset / CHUNK_BYTES;
        size_t start = offset % CHUNK_BYTES;
        if (reader->chunk.size == 0 || reader->index != index) {
            fetch(reader, index);
        }
        if (start >= reader->chunk.size) {
            return false;
        }

        size_t part = smaller(size, reader->chunk.size - start);
        out = mempcpy(out, reader->chunk.data + start, part);
        offset += part;
        size -= part;
    }
    return true;
}
