#include "client/stream/cutter.h"

#include "common/bounds.h"

void cutter_free(struct cutter *cutter)
{
    buffer_free(&cutter->held);
}

blockq_status cutter_add(struct cutter *cutter, struct slice bytes, struct failure *failure)
{
    buffer_consume(&cutter->held, cutter->start);
    cutter->start = 0;
    buffer_append(&cutter->held, bytes.data, bytes.size);
    return cutter->held.failed ? failure_no_memory(failure) : BLOCKQ_OK;
}

static bool line_ends_at(const struct cutter *cutter, struct slice text, size_t size)
{
    return slice_ends_with(slice_at(text.data, size), cutter->line_end);
}

/* The size of the whole lines that fit in a block, or 0. */
static size_t measure_lines(const struct cutter *cutter, struct slice text)
{
    size_t step = cutter->line_end.size;
    size_t size = smaller(text.size, cutter->block_bytes) / step * step;
    while (size > cutter->searched && !line_ends_at(cutter, text, size)) {
        size -= step;
    }
    return size > cutter->searched ? size : 0;
}

/* The size of a first line that is longer than a block, or 0 if it has not ended. */
static size_t measure_long_line(struct cutter *cutter, struct slice text)
{
    while (cutter->searched + cutter->line_end.size <= text.size) {
        cutter->searched += cutter->line_end.size;
        if (line_ends_at(cutter, text, cutter->searched)) {
            return cutter->searched;
        }
    }
    return 0;
}

static size_t measure_block(struct cutter *cutter, struct slice text, enum remainder remainder)
{
    if (text.size < cutter->block_bytes && remainder == REMAINDER_STAYS) {
        return 0;
    }
    bool is_last = text.size <= cutter->block_bytes && remainder == REMAINDER_ALL;
    if (cutter->line_end.size == 0 || is_last) {
        return smaller(text.size, cutter->block_bytes);
    }

    size_t size = measure_lines(cutter, text);
    if (size == 0) {
        size = measure_long_line(cutter, text);
    }
    return size == 0 && remainder == REMAINDER_ALL ? text.size : size;
}

blockq_status cutter_take(struct cutter *cutter, enum remainder remainder, struct slice *block,
                          struct failure *failure)
{
    struct slice text = slice_after(buffer_slice(&cutter->held), cutter->start);
    *block = slice_at(text.data, measure_block(cutter, text, remainder));
    if (larger(block->size, cutter->searched) > BLOCK_BYTES_MAX) {
        return failure_set(failure, BLOCKQ_TOOBIG,
                           "a line is longer than %zu MiB, the most that a block holds; let "
                           "blocks end anywhere",
                           BLOCK_BYTES_MAX / MIB);
    }
    if (block->size > 0) {
        cutter->start += block->size;
        cutter->searched = 0;
    }
    return BLOCKQ_OK;
}
