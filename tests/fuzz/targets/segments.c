/*
 * The segment reader and the audit. An input is a file, which is read as it is, and again with its
 * checksums corrected. Any failure must be CORRUPT and name the file. In a file that passes the
 * audit, every entry must be in order, be readable, and be found by a search from the root. A value
 * that decodes as a block must come back the same from its encoding.
 */
#include <stdlib.h>
#include <unistd.h>
#include <xxhash.h>

#include "common/disk.h"
#include "store/engine/fixed.h"
#include "store/segment/block.h"
#include "store/segment/format.h"
#include "store/segment/reader.h"
#include "store/segment/writer.h"
#include "tests/fuzz/fuzz.h"

#define PATH "fuzzed.segment"

/* It leaves nodes of 1 KiB, so that a small file has a tree, and values in pieces. */
#define NARROW_OFFSET_BITS 54
#define VALUE_IN_PIECES    1100

/* Each reader keeps its own place in the file. */
struct readers {
    struct segment walker;
    struct segment searcher;
    bool audited; /* and found valid, so that nothing may fail */
};

static bool succeeded(const struct readers *readers, enum status status, const struct error *error)
{
    if (status != STATUS_OK && (status != STATUS_CORRUPT || readers->audited)) {
        fail_with(status == STATUS_NOTFOUND ? "an entry was not found" : error->message);
    }
    require(status == STATUS_OK || strstr(error->message, PATH) != NULL);
    return status == STATUS_OK;
}

static void require_same_block(const struct segment_block *a, const struct segment_block *b)
{
    require(a->priority == b->priority && slice_equal(a->group, b->group));
    require(a->indexes.count == b->indexes.count && a->records.count == b->records.count);
    require(fingerprint_equal(fingerprint_of(a->records), fingerprint_of(b->records)));
    for (size_t i = 0; i < a->indexes.count; i++) {
        require(a->indexes.items[i] == b->indexes.items[i]);
    }
}

static void check_block(struct slice value)
{
    struct block_decoder first = {0};
    struct block_decoder second = {0};
    struct buffer encoded = {0};
    struct error error;
    enum status status = segment_block_decode(&first, value, &error);
    require(status == STATUS_OK || status == STATUS_CORRUPT);
    if (status == STATUS_OK) {
        segment_block_encode(&encoded, &first.block, 1);
        require_ok(segment_block_decode(&second, buffer_slice(&encoded), &error), &error);
        require_same_block(&first.block, &second.block);
    }
    buffer_free(&encoded);
    block_decoder_free(&second);
    block_decoder_free(&first);
}

static void check_value(struct readers *readers, const struct segment_entry *entry)
{
    struct buffer value = {0};
    struct error error;
    if (succeeded(readers, segment_read(&readers->walker, entry, &value, &error), &error)) {
        require(value.size == entry->size);
        check_block(buffer_slice(&value));
    }
    buffer_free(&value);
}

static void check_search(struct readers *readers, const struct segment_entry *entry)
{
    struct segment_entry found;
    struct error error;

    /* The second search for a key cannot be served from the rest of the leaf. */
    for (int i = 0; i < 2; i++) {
        enum status status = segment_find(&readers->searcher, &entry->key, &found, &error);
        if ((status == STATUS_NOTFOUND && !readers->audited) ||
            !succeeded(readers, status, &error)) {
            return;
        }
        require(segment_key_compare(&found.key, &entry->key) == 0);
        require(!readers->audited ||
                (found.address == entry->address && found.size == entry->size));
    }
}

static void walk(struct readers *readers)
{
    const struct segment_head *head = &readers->walker.head;
    struct segment_entry entry;
    struct error error;
    uint64_t count = 0;

    for (;;) {
        enum status status = segment_next(&readers->walker, &entry, &error);
        if (status == STATUS_NOTFOUND || !succeeded(readers, status, &error)) {
            break;
        }
        count++;
        require(count <= head->length / ENTRY_FIXED_BYTES);
        check_value(readers, &entry);
        check_search(readers, &entry);
    }
    require(!readers->audited || count == head->entry_count);
}

static void ignore_finding(void *context, const char *message)
{
    (void)context;
    (void)message;
}

/* Returns whether it passed the audit. */
static bool check_file(struct slice bytes)
{
    struct readers readers = {0};
    struct findings findings = {.add = ignore_finding};
    struct segment audited;
    struct error error;

    input_save(PATH, bytes);
    if (succeeded(&readers, segment_open(&audited, PATH, &error), &error)) {
        require(segment_meta(&audited, "kind").size <= audited.metadata.size);
        require_ok(segment_audit(&audited, &findings, &error), &error);
        readers.audited = findings.count == 0;

        require_ok(segment_open(&readers.walker, PATH, &error), &error);
        require_ok(segment_open(&readers.searcher, PATH, &error), &error);
        walk(&readers);
        segment_close(&readers.searcher);
        segment_close(&readers.walker);
    }
    segment_close(&audited);
    return readers.audited;
}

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

/* Corrects the checksums of the head and of every record that the head and the leaves lead to. */
static void correct_checksums(char *bytes, size_t size)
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

static void run(void *state, struct slice input)
{
    (void)state;
    char *sealed = input_copy(input);
    correct_checksums(sealed, input.size);
    check_file(input);
    check_file(slice_at(sealed, input.size));
    free(sealed);
}

struct shape {
    struct segment_options options;
    size_t blocks;
    size_t name_bytes;
    size_t rows_bytes; /* of an entry without a name, if it is not 0 */
    bool has_properties;
};

static void write_segment(const struct shape *shape)
{
    struct segment_writer *writer = NULL;
    struct buffer image = {0};
    struct error error;
    char filler[VALUE_IN_PIECES];
    memset(filler, 'x', sizeof filler);

    unlink(PATH);
    require_ok(segment_create(PATH, &shape->options, &writer, &error), &error);
    struct segment_key key = {.name = slice_of("")};
    if (shape->rows_bytes > 0) {
        require_ok(segment_add(writer, &key, slice_at(filler, shape->rows_bytes), &error), &error);
    }

    key.name = slice_at(filler, shape->name_bytes);
    struct segment_block block = {.records = {.items = &(struct slice){"ab", 2}, .count = 1}};
    struct slice attributes = LITERAL("\1\0\0\0\1kv");
    uint32_t index = 3;
    if (shape->has_properties) {
        block.priority = 1;
        block.group = slice_of("group");
        block.indexes = (struct indexes){.items = &index, .count = 1};
        block.records.attributes = &attributes;
        segment_raise_format(writer);
    }
    segment_block_encode(&image, &block, 1);
    for (; key.block < shape->blocks; key.block++) {
        require_ok(segment_add(writer, &key, buffer_slice(&image), &error), &error);
    }
    require_ok(segment_seal(writer, &error), &error);
    segment_writer_close(writer);
    buffer_free(&image);
}

static void add_seeds(const struct seeds *seeds)
{
    static const struct shape SHAPES[] = {
        {.options = {.offset_bits = OFFSET_BITS_DEFAULT}},
        {.options = {.offset_bits = OFFSET_BITS_MIN,
                     .with_bloom = true,
                     .metadata = LITERAL("a=b\nkind=archive\n")},
         .blocks = 2,
         .name_bytes = 1},
        {.options = {.offset_bits = OFFSET_BITS_DEFAULT},
         .blocks = 1,
         .name_bytes = 1,
         .has_properties = true},
        {.options = {.offset_bits = NARROW_OFFSET_BITS}, .rows_bytes = VALUE_IN_PIECES},
        {.options = {.offset_bits = NARROW_OFFSET_BITS}, .blocks = 30, .name_bytes = 1},
        {.options = {.offset_bits = NARROW_OFFSET_BITS}, .blocks = 5, .name_bytes = NAME_BYTES_MAX},
    };

    for (size_t i = 0; i < COUNT_OF(SHAPES); i++) {
        struct buffer file = {0};
        struct segment_head head;
        struct error error;
        write_segment(&SHAPES[i]);
        require_ok(disk_read_file(PATH, MIB, &file, &error), &error);

        /* The UUID is random, and a seed must not be. */
        require_ok(head_decode(buffer_slice(&file), &head, &error), &error);
        memset(head.uuid, 0, sizeof head.uuid);
        head_encode(&head, true, file.data);
        correct_checksums(file.data, file.size);

        require(check_file(buffer_slice(&file)));
        seeds->add(seeds->context, buffer_slice(&file));
        buffer_free(&file);
    }
}

const struct target SEGMENTS_TARGET = {.name = "segments", .add_seeds = add_seeds, .run = run};
