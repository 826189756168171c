/*
 * The bytes of a body, in the store and in segment files: this header, the offset at which each
 * record ends, and the records' bytes, plain or as one zstd frame. Numbers are big-endian.
 */
#ifndef STORE_MODEL_BODIES_BODY_FORMAT_H
#define STORE_MODEL_BODIES_BODY_FORMAT_H

#include "store/model/bodies/body.h"
#include "store/model/bodies/chunks.h"

/* A body with more bytes is worth several steps. */
#define BODY_STEP_BYTES (2 * STEP_WORK_ENOUGH * BYTES_PER_WORK)

#define BODY_FORMAT   1
#define BODY_END_SIZE sizeof(uint32_t)

enum {
    BODY_AT_FORMAT = 0,
    BODY_AT_CODEC = 1,   /* enum compression */
    BODY_AT_RECORDS = 2, /* 32 bits */
    BODY_AT_BYTES = 6,   /* 32 bits: of the records, before compression */
    BODY_AT_TIME = 10,   /* 64 bits: when the body was first stored */
    BODY_HEADER_SIZE = 18,
};

/* Whether its counts are within the limits. Until then, no memory may be claimed by them. */
bool body_is_possible(const struct body *body);

void body_encode_header(const struct body *body, uint64_t time, char header[BODY_HEADER_SIZE]);

/* `packed` has the records' bytes if the body is compressed. */
void body_write_chunks(struct change *change, const struct body *body, struct records records,
                       const char *packed, struct chunk_range range);

#endif
