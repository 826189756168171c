#include "store/model/bodies/compress.h"

#include <zstd.h>

#include "store/engine/fixed.h"

/* The fastest ordinary level, as this runs on the commit path. */
#define LEVEL 1

#define WORTHWHILE_BYTES 128
#define SAVING_DIVISOR   8

static size_t most_packed(uint64_t bytes)
{
    return bytes - bytes / SAVING_DIVISOR;
}

static size_t frame_count(uint64_t bytes)
{
    return (bytes + FRAME_BYTES - 1) / FRAME_BYTES;
}

static size_t table_size_for(uint64_t bytes)
{
    return bytes > FRAME_BYTES ? FRAME_TABLE_HEADER_SIZE + frame_count(bytes) * FRAME_END_SIZE : 0;
}

/* That of a skippable frame, whose two numbers zstd wants little-endian. */
static void encode_table_header(uint64_t bytes, char header[FRAME_TABLE_HEADER_SIZE])
{
    uint32_t numbers[] = {
        htole32(ZSTD_MAGIC_SKIPPABLE_START),
        htole32((uint32_t)(frame_count(bytes) * FRAME_END_SIZE)),
    };
    memcpy(header, numbers, sizeof numbers);
}

size_t frame_table_size(struct slice packed, uint64_t bytes)
{
    char header[FRAME_TABLE_HEADER_SIZE];
    encode_table_header(bytes, header);
    return slice_starts_with(packed, slice_at(header, sizeof header)) ? table_size_for(bytes) : 0;
}

/* The output has room only for a result that is small enough, so zstd stops early on others. */
static bool feed(ZSTD_CCtx *packer, ZSTD_outBuffer *output, struct slice bytes,
                 ZSTD_EndDirective directive)
{
    ZSTD_inBuffer input = {.src = bytes.data, .size = bytes.size};
    for (;;) {
        size_t left = ZSTD_compressStream2(packer, output, &input, directive);
        if (ZSTD_isError(left) || output->pos == output->size) {
            return false;
        }
        if (directive == ZSTD_e_end ? left == 0 : input.pos == input.size) {
            return true;
        }
    }
}

bool compress_begin(struct compressor *compressor, uint64_t bytes)
{
    if (bytes < WORTHWHILE_BYTES) {
        return false;
    }
    if (compressor->packer == NULL) {
        compressor->packer = ZSTD_createCCtx();
    }

    ZSTD_CCtx *packer = compressor->packer;
    buffer_truncate(&compressor->packed, 0);
    if (packer == NULL || buffer_reserve(&compressor->packed, most_packed(bytes)) == NULL) {
        return false;
    }

    ZSTD_CCtx_reset(packer, ZSTD_reset_session_only);
    ZSTD_CCtx_setParameter(packer, ZSTD_c_compressionLevel, LEVEL);
    if (table_size_for(bytes) > 0) {
        encode_table_header(bytes, buffer_extend(&compressor->packed, table_size_for(bytes)));
    }
    return true;
}

/* Adds a piece that lies at this offset among all the `bytes`, and within one frame. */
static bool compress_piece(struct compressor *compressor, struct slice piece, uint64_t offset,
                           uint64_t bytes)
{
    struct buffer *packed = &compressor->packed;
    size_t frame = offset / FRAME_BYTES;
    uint64_t frame_end = smaller((frame + 1) * FRAME_BYTES, bytes);
    bool ends_frame = offset + piece.size == frame_end;
    if (offset % FRAME_BYTES == 0) {
        ZSTD_CCtx_setPledgedSrcSize(compressor->packer, frame_end - offset);
    }

    ZSTD_outBuffer output = {.dst = packed->data, .size = most_packed(bytes), .pos = packed->size};
    if (!feed(compressor->packer, &output, piece, ends_frame ? ZSTD_e_end : ZSTD_e_continue)) {
        return false;
    }
    packed->size = output.pos;
    if (ends_frame && table_size_for(bytes) > 0) {
        put_u32(packed->data + FRAME_TABLE_HEADER_SIZE + frame * FRAME_END_SIZE,
                (uint32_t)(packed->size - table_size_for(bytes)));
    }
    return true;
}

bool compress_part(struct compressor *compressor, struct records records, uint64_t bytes,
                   uint64_t from, uint64_t to)
{
    uint64_t start = 0;
    uint64_t offset = from;
    for (size_t i = 0; i < records.count && offset < to; i++) {
        struct slice record = records.items[i];
        uint64_t end = smaller(start + record.size, to);
        while (offset < end) {
            struct slice piece =
                slice_at(record.data + (offset - start),
                         smaller(end - offset, FRAME_BYTES - offset % FRAME_BYTES));
            if (!compress_piece(compressor, piece, offset, bytes)) {
                return false;
            }
            offset += piece.size;
        }
        start += record.size;
    }
    return true;
}

bool compress_records(struct compressor *compressor, struct records records, uint64_t bytes)
{
    return compress_begin(compressor, bytes) && compress_part(compressor, records, bytes, 0, bytes);
}

enum status compress_expand_frame(struct compressor *compressor, struct slice frame, char *out,
                                  size_t size)
{
    if (compressor->unpacker == NULL) {
        compressor->unpacker = ZSTD_createDCtx();
    }
    if (compressor->unpacker == NULL) {
        return STATUS_FULL;
    }

    /* zstd takes no frame at all for an empty text. */
    if (frame.size == 0) {
        return STATUS_CORRUPT;
    }
    size_t expanded = ZSTD_decompressDCtx(compressor->unpacker, out, size, frame.data, frame.size);
    return expanded == size ? STATUS_OK : STATUS_CORRUPT;
}

/* This goes by the table, although zstd needs none, so that a check of a body covers the table. */
enum status compress_expand(struct compressor *compressor, struct slice packed, char *out,
                            size_t size)
{
    size_t table_size = frame_table_size(packed, size);
    if (table_size == 0) {
        return compress_expand_frame(compressor, packed, out, size);
    }
    if (table_size > packed.size) {
        return STATUS_CORRUPT;
    }

    struct slice frames = slice_after(packed, table_size);
    size_t start = 0;
    for (size_t i = 0; i < frame_count(size); i++) {
        size_t end = get_u32(packed.data + FRAME_TABLE_HEADER_SIZE + i * FRAME_END_SIZE);
        if (end < start || end > frames.size) {
            return STATUS_CORRUPT;
        }
        enum status status = compress_expand_frame(
            compressor, slice_at(frames.data + start, end - start), out + i * FRAME_BYTES,
            smaller(FRAME_BYTES, size - i * FRAME_BYTES));
        if (status != STATUS_OK) {
            return status;
        }
        start = end;
    }
    return start == frames.size ? STATUS_OK : STATUS_CORRUPT;
}

void compressor_free(struct compressor *compressor)
{
    ZSTD_freeCCtx(compressor->packer);
    ZSTD_freeDCtx(compressor->unpacker);
    buffer_free(&compressor->packed);
    *compressor = (struct compressor){0};
}
