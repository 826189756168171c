#include "tests/fuzz/reseal.h"

#include <xxhash.h>

#include "store/engine/fixed.h"
#include "store/segment/format.h"

enum {
    AT_CHECKSUM = SEGMENT_HEAD_BYTES - 16,
    AT_LAST_TIME = SEGMENT_HEAD_BYTES - 8,
};

struct file {
    char *bytes;
    size_t size;
    struct segment_head head;
};

static bool holds(const struct file *file, struct extent_in_file extent)
{
    return extent.length >= CHECKSUM_BYTES && extent.offset <= file->size &&
           extent.length <= file->size - extent.offset;
}

static struct extent_in_file unpack(const struct file *file, uint64_t address)
{
    return address_unpack((unsigned)file->head.offset_bits, address);
}

static void seal(struct file *file, struct extent_in_file extent)
{
    if (holds(file, extent) && extent.offset >= SEGMENT_HEAD_BYTES) {
        struct slice content =
            slice_at(file->bytes + extent.offset, extent.length - CHECKSUM_BYTES);
        put_u64(file->bytes + extent.offset + content.size,
                record_checksum(&file->head, extent.offset, content));
    }
}

static void seal_value(struct file *file, const struct segment_entry *entry)
{
    struct extent_in_file piece = unpack(file, entry->address);
    uint64_t left = entry->size;
    do {
        uint64_t content = smaller(left, piece_content_max(&file->head));
        piece.length = content + CHECKSUM_BYTES;
        seal(file, piece);
        piece.offset += piece.length;
        left -= content;
    } while (left > 0 && piece.offset < file->size);
}

static void seal_nodes(struct file *file, struct extent_in_file region, bool are_leaves)
{
    struct extent_in_file node = {.offset = region.offset};
    for (; node.offset - region.offset < region.length; node.offset += node.length) {
        node.length = CHECKSUM_BYTES;
        node.length = holds(file, node) ? get_u32(file->bytes + node.offset) : 0;
        if (node.length < NODE_LENGTH_BYTES + CHECKSUM_BYTES || !holds(file, node)) {
            return;
        }

        struct segment_entry entry;
        struct slice entries = slice_at(file->bytes + node.offset + NODE_LENGTH_BYTES,
                                        node.length - NODE_LENGTH_BYTES - CHECKSUM_BYTES);
        while (are_leaves && entry_take(&entries, &entry)) {
            seal_value(file, &entry);
        }
        seal(file, node);
    }
}

void reseal_segment(char *bytes, size_t size)
{
    struct file file = {.bytes = bytes, .size = size};
    struct error error;
    if (size < SEGMENT_HEAD_BYTES) {
        return;
    }

    put_u64(bytes + AT_CHECKSUM, XXH3_64bits(bytes, AT_CHECKSUM));
    put_u64(bytes + AT_LAST_TIME, get_u64(bytes));
    if (head_decode(slice_at(bytes, size), &file.head, &error) == STATUS_OK) {
        seal(&file, unpack(&file, file.head.metadata));
        seal(&file, unpack(&file, file.head.bloom));
        seal_nodes(&file, file.head.leaves, true);
        seal_nodes(&file, file.head.nodes, false);
    }
}
