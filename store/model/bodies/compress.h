/* zstd for the bytes of a body. */
#ifndef STORE_MODEL_BODIES_COMPRESS_H
#define STORE_MODEL_BODIES_COMPRESS_H

#include "common/buffer.h"
#include "store/model/bodies/body.h"

/* A zeroed one is ready. It keeps zstd's contexts, which are costly to make. */
struct compressor {
    struct ZSTD_CCtx_s *packer;
    struct ZSTD_DCtx_s *unpacker;
    struct buffer packed;
    uint64_t plain_body_id; /* whose bytes `plain` holds, or 0 */
    uint64_t plain_kept_us; /* on the steady clock: until then they outlast a change */
    struct buffer plain;
};

/* Leaves the records' bytes compressed in `packed`. False if that would not save an eighth. */
bool compress_records(struct compressor *compressor, struct records records, uint64_t bytes);

/* The same in parts, which are ranges of those bytes, in order. After a false there are no more. */
bool compress_begin(struct compressor *compressor, uint64_t bytes);
bool compress_part(struct compressor *compressor, struct records records, uint64_t bytes,
                   uint64_t from, uint64_t to);

/* Expands a frame to exactly this many bytes. STATUS_OK, STATUS_CORRUPT, or FULL for no memory. */
enum status compress_expand(struct compressor *compressor, struct slice frame, char *out,
                            size_t size);

/* Leaves a zeroed one. */
void compressor_free(struct compressor *compressor);

#endif
