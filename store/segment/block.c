#include "store/segment/block.h"

#include "common/records/attributes.h"
#include "store/engine/fixed.h"

/* No image begins with this byte. */
#define HEADER_MARK 'H'
#define INDEX_SIZE  sizeof(uint32_t)

/* The group and the indexes follow. */
enum {
    AT_MARK = 0,
    AT_PRIORITY = 1,
    AT_GROUP_SIZE = 2,  /* 16 bits */
    AT_INDEX_COUNT = 4, /* 32 bits */
    HEADER_SIZE = 8,
};

static bool needs_header(const struct segment_block *block)
{
    return block->priority > 0 || block->group.size > 0 || block->indexes.count > 0;
}

bool segment_block_is_plain(const struct segment_block *block)
{
    return !needs_header(block) && block->records.attributes == NULL;
}

static void encode_header(struct buffer *out, const struct segment_block *block)
{
    char header[HEADER_SIZE] = {[AT_MARK] = HEADER_MARK, [AT_PRIORITY] = (char)block->priority};
    put_u16(header + AT_GROUP_SIZE, (uint16_t)block->group.size);
    put_u32(header + AT_INDEX_COUNT, (uint32_t)block->indexes.count);
    buffer_append(out, header, sizeof header);
    buffer_append(out, block->group.data, block->group.size);

    for (size_t i = 0; i < block->indexes.count; i++) {
        char index[INDEX_SIZE];
        put_u32(index, block->indexes.items[i]);
        buffer_append(out, index, sizeof index);
    }
}

void segment_block_encode(struct buffer *out, const struct segment_block *block, uint64_t time)
{
    if (needs_header(block)) {
        encode_header(out, block);
    }
    image_encode(out, block->records, time);
}

static enum status refuse(struct error *error)
{
    return error_set(error, STATUS_CORRUPT, "a block's group, indexes or attributes are malformed");
}

static enum status decode_indexes(struct block_decoder *decoder, const char *bytes, size_t count,
                                  struct error *error)
{
    uint32_t *items = (void *)buffer_reserve(&decoder->indexes, count * sizeof *items);
    if (items == NULL) {
        return error_no_memory(error);
    }
    for (size_t i = 0; i < count; i++) {
        items[i] = get_u32(bytes + i * INDEX_SIZE);
        if (items[i] >= BLOCK_RECORDS_MAX || (i > 0 && items[i] <= items[i - 1])) {
            return refuse(error);
        }
    }
    decoder->block.indexes = (struct indexes){.items = items, .count = count};
    return STATUS_OK;
}

/* Takes it off the value. */
static enum status decode_header(struct block_decoder *decoder, struct slice *value,
                                 struct error *error)
{
    if (value->size < HEADER_SIZE) {
        return refuse(error);
    }
    size_t group_size = get_u16(value->data + AT_GROUP_SIZE);
    size_t count = get_u32(value->data + AT_INDEX_COUNT);
    if (group_size > GROUP_BYTES_MAX || count > BLOCK_RECORDS_MAX ||
        value->size < HEADER_SIZE + group_size + count * INDEX_SIZE) {
        return refuse(error);
    }

    const char *group = value->data + HEADER_SIZE;
    decoder->block.priority = (uint8_t)value->data[AT_PRIORITY];
    decoder->block.group = slice_at(group, group_size);
    *value = slice_after(*value, HEADER_SIZE + group_size + count * INDEX_SIZE);
    return count > 0 ? decode_indexes(decoder, group + group_size, count, error) : STATUS_OK;
}

static bool are_attributes(struct slice bytes)
{
    struct attribute attribute;
    struct error error;
    while (attributes_take(&bytes, &attribute)) {
        if (key_check(attribute.key, &error) != STATUS_OK) {
            return false;
        }
    }
    return bytes.size == 0;
}

enum status segment_block_decode(struct block_decoder *decoder, struct slice value,
                                 struct error *error)
{
    struct segment_block *block = &decoder->block;
    *block = (struct segment_block){0};
    bool has_header = value.size > 0 && value.data[AT_MARK] == HEADER_MARK;
    if ((has_header && decode_header(decoder, &value, error) != STATUS_OK) ||
        image_decode(&decoder->image, value, error) != STATUS_OK) {
        return error->status;
    }

    block->records = decoder->image.records;
    bool is_valid = block->indexes.count == 0 || block->indexes.count == block->records.count;
    for (size_t i = 0; block->records.attributes != NULL && i < block->records.count; i++) {
        is_valid = is_valid && are_attributes(block->records.attributes[i]);
    }
    return is_valid ? STATUS_OK : refuse(error);
}

void block_decoder_free(struct block_decoder *decoder)
{
    image_free(&decoder->image);
    buffer_free(&decoder->indexes);
}
