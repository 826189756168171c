/*
 * The value of a segment's entry that has a name. It is the image of a block's records, which in
 * an archive may follow a header with what a body does not hold. See docs/segments.md.
 */
#ifndef STORE_SEGMENT_BLOCK_H
#define STORE_SEGMENT_BLOCK_H

#include "store/segment/image.h"

struct segment_block {
    uint8_t priority;
    struct slice group;     /* empty if there is none */
    struct indexes indexes; /* the records' places; none if they are all that was unfinished */
    struct records records;
};

/* A zeroed one is ready, and it can be used again and again. */
struct block_decoder {
    struct segment_block block; /* it may point into the bytes that were decoded */
    struct image image;
    struct buffer indexes;
};

/* Whether segment format 1 can hold it. */
bool segment_block_is_plain(const struct segment_block *block);

/* Appends the value. Check `out->failed`. */
void segment_block_encode(struct buffer *out, const struct segment_block *block, uint64_t time);

enum status segment_block_decode(struct block_decoder *decoder, struct slice value,
                                 struct error *error);
void block_decoder_free(struct block_decoder *decoder);

#endif
