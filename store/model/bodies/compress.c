#include "store/model/bodies/compress.h"

#include <zstd.h>

/* The fastest ordinary level, as this runs on the commit path. */
#define LEVEL 1

#define WORTHWHILE_BYTES 128
#define SAVING_DIVISOR   8

static size_t most_packed(uint64_t bytes)
{
    return bytes - bytes / SAVING_DIVISOR;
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
    ZSTD_CCtx_setPledgedSrcSize(packer, bytes);
    return true;
}

bool compress_part(struct compressor *compressor, struct records records, uint64_t bytes,
                   uint64_t from, uint64_t to)
{
    struct buffer *packed = &compressor->packed;
    ZSTD_outBuffer output = {.dst = packed->data, .size = most_packed(bytes), .pos = packed->size};
    uint64_t start = 0;
    for (size_t i = 0; i < records.count && start < to; i++) {
        struct slice record = records.items[i];
        uint64_t first = larger(start, from);
        uint64_t end = smaller(start + record.size, to);
        if (first < end &&
            !feed(compressor->packer, &output, slice_at(record.data + (first - start), end - first),
                  end == bytes ? ZSTD_e_end : ZSTD_e_continue)) {
            return false;
        }
        start += record.size;
    }
    packed->size = output.pos;
    return true;
}

bool compress_records(struct compressor *compressor, struct records records, uint64_t bytes)
{
    return compress_begin(compressor, bytes) && compress_part(compressor, records, bytes, 0, bytes);
}

enum status compress_expand(struct compressor *compressor, struct slice frame, char *out,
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

void compressor_free(struct compressor *compressor)
{
    ZSTD_freeCCtx(compressor->packer);
    ZSTD_freeDCtx(compressor->unpacker);
    buffer_free(&compressor->packed);
    buffer_free(&compressor->plain);
    *compressor = (struct compressor){0};
}
