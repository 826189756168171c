#include "store/segment/reader.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "common/text.h"
#include "store/engine/fixed.h"
#include "store/segment/block.h"

#define HEIGHT_MAX 64

static struct extent_in_file unpack(const struct segment *segment, uint64_t address)
{
    return address_unpack((unsigned)segment->head.offset_bits, address);
}

enum status segment_damaged(const struct segment *segment, uint64_t offset, const char *what,
                            struct error *error)
{
    return error_set(error, STATUS_CORRUPT, "%s is damaged at byte %" PRIu64 ": %s",
                     segment->path.text, offset, what);
}

static bool lies_within(struct extent_in_file extent, struct extent_in_file region)
{
    return extent.offset >= region.offset && extent.length <= region.length &&
           extent.offset - region.offset <= region.length - extent.length;
}

/* Appends the content of one record, which must lie within the region. */
static enum status read_record(const struct segment *segment, struct extent_in_file extent,
                               struct extent_in_file region, struct buffer *out,
                               struct error *error)
{
    if (extent.length < CHECKSUM_BYTES || !lies_within(extent, region)) {
        return segment_damaged(segment, extent.offset, "an address is out of range", error);
    }
    char *bytes = buffer_reserve(out, extent.length);
    if (bytes == NULL) {
        return error_no_memory(error);
    }
    ssize_t got = pread(segment->fd, bytes, extent.length, (off_t)extent.offset);
    if (got < 0) {
        return error_system(error, "cannot read %s", segment->path.text);
    }

    struct slice content = slice_at(bytes, extent.length - CHECKSUM_BYTES);
    if ((uint64_t)got != extent.length ||
        get_u64(bytes + content.size) != record_checksum(&segment->head, extent.offset, content)) {
        return segment_damaged(segment, extent.offset, "a record fails its checksum", error);
    }
    out->size += content.size;
    return STATUS_OK;
}

/* Reads a leaf or a node into the buffer, and gives its entries. */
static enum status read_node(const struct segment *segment, struct extent_in_file extent,
                             struct buffer *node, struct slice *entries, struct error *error)
{
    const struct segment_head *head = &segment->head;
    struct extent_in_file index = {head->leaves.offset, head->leaves.length + head->nodes.length};
    buffer_truncate(node, 0);
    *entries = slice_of("");

    /* Where only its place is known, a node's first bytes say how long it is. */
    char length[NODE_LENGTH_BYTES] = {0};
    if (extent.length == 0 && pread(segment->fd, length, sizeof length, (off_t)extent.offset) > 0) {
        extent.length = get_u32(length);
    }
    if (extent.length <= NODE_LENGTH_BYTES + CHECKSUM_BYTES || extent.length > NODE_BYTES_MAX) {
        return segment_damaged(segment, extent.offset, "a node has an impossible length", error);
    }
    if (read_record(segment, extent, index, node, error) != STATUS_OK) {
        return error->status;
    }
    *entries = slice_after(buffer_slice(node), NODE_LENGTH_BYTES);
    return STATUS_OK;
}

static enum status read_head(struct segment *segment, struct error *error)
{
    const struct segment_head *head = &segment->head;
    const char *path = segment->path.text;
    char bytes[SEGMENT_HEAD_BYTES];
    ssize_t got = pread(segment->fd, bytes, sizeof bytes, 0);
    off_t length = lseek(segment->fd, 0, SEEK_END);
    if (got < 0 || length < 0) {
        return error_system(error, "cannot read %s", path);
    }
    if (head_decode(slice_at(bytes, (size_t)got), &segment->head, error) != STATUS_OK) {
        error->status = STATUS_CORRUPT;
        return error_wrap(error, "%s", path);
    }
    if ((uint64_t)length != head->length) {
        return error_set(error, STATUS_CORRUPT, "%s has %jd bytes, and should have %" PRIu64, path,
                         (intmax_t)length, head->length);
    }

    struct extent_in_file file = {.length = head->length};
    if (!lies_within(head->bodies, file) || !lies_within(head->leaves, file) ||
        !lies_within(head->nodes, file) || head->height > HEIGHT_MAX) {
        return segment_damaged(segment, 0, "its head describes an impossible file", error);
    }
    return STATUS_OK;
}

static enum status read_whole(const struct segment *segment, uint64_t address, size_t size_max,
                              struct buffer *out, struct error *error)
{
    struct extent_in_file extent = unpack(segment, address);
    struct extent_in_file file = {.length = segment->head.length};
    if (extent.length > size_max + CHECKSUM_BYTES) {
        return segment_damaged(segment, extent.offset, "a record is too long", error);
    }
    return address == 0 ? STATUS_OK : read_record(segment, extent, file, out, error);
}

enum status segment_open(struct segment *segment, const char *path, struct error *error)
{
    *segment = (struct segment){.fd = open(path, O_RDONLY | O_CLOEXEC)};
    snprintf(segment->path.text, sizeof segment->path.text, "%s", path);
    if (segment->fd < 0) {
        return error_system(error, "cannot open %s", path);
    }

    const struct segment_head *head = &segment->head;
    if (read_head(segment, error) != STATUS_OK ||
        read_whole(segment, head->metadata, SEGMENT_METADATA_BYTES_MAX, &segment->metadata,
                   error) != STATUS_OK) {
        return error->status;
    }
    segment->leaf_extent.offset = head->leaves.offset;
    return read_whole(segment, head->bloom, SEGMENT_BLOOM_BYTES_MAX, &segment->bloom, error);
}

void segment_close(struct segment *segment)
{
    buffer_free(&segment->leaf);
    buffer_free(&segment->bloom);
    buffer_free(&segment->metadata);
    if (segment->fd >= 0) {
        close(segment->fd);
    }
    segment->fd = -1;
}

bool segment_meta_take(struct slice *metadata, struct slice *key, struct slice *value)
{
    if (metadata->size == 0) {
        return false;
    }
    *value = text_take_until(metadata, '\n');
    *key = text_take_until(value, '=');
    return true;
}

struct slice segment_meta(const struct segment *segment, const char *key)
{
    struct slice rest = buffer_slice(&segment->metadata);
    struct slice found;
    struct slice value;
    while (segment_meta_take(&rest, &found, &value)) {
        if (slice_equal(found, slice_of(key))) {
            return value;
        }
    }
    return slice_of("");
}

static enum status enter(struct segment *segment, struct extent_in_file extent, struct error *error)
{
    enum status status = read_node(segment, extent, &segment->leaf, &segment->entries_left, error);
    segment->leaf_extent =
        (struct extent_in_file){extent.offset, segment->leaf.size + CHECKSUM_BYTES};
    return status;
}

/* The child that could hold the key: the last whose first key is not above it, or the first. */
static uint64_t choose_child(struct slice entries, const struct segment_key *key)
{
    uint64_t child = 0;
    struct segment_entry entry;
    while (entry_take(&entries, &entry) &&
           (child == 0 || segment_key_compare(&entry.key, key) <= 0)) {
        child = entry.address;
    }
    return child;
}

enum status segment_seek(struct segment *segment, const struct segment_key *key,
                         struct error *error)
{
    uint64_t address = segment->head.root;
    if (segment->head.entry_count == 0) {
        return STATUS_OK;
    }
    for (uint64_t level = 0; level <= segment->head.height; level++) {
        if (enter(segment, unpack(segment, address), error) != STATUS_OK) {
            return error->status;
        }
        address = choose_child(segment->entries_left, key);
    }

    struct segment_entry entry;
    struct slice entries = segment->entries_left;
    while (entry_take(&entries, &entry) && segment_key_compare(&entry.key, key) < 0) {
        segment->entries_left = entries;
    }
    return STATUS_OK;
}

enum status segment_next(struct segment *segment, struct segment_entry *entry, struct error *error)
{
    const struct extent_in_file *leaves = &segment->head.leaves;
    uint64_t next_leaf = segment->leaf_extent.offset + segment->leaf_extent.length;
    if (segment->entries_left.size == 0) {
        if (next_leaf >= leaves->offset + leaves->length) {
            return STATUS_NOTFOUND;
        }
        if (enter(segment, (struct extent_in_file){.offset = next_leaf}, error) != STATUS_OK) {
            return error->status;
        }
    }

    if (!entry_take(&segment->entries_left, entry)) {
        return segment_damaged(segment, segment->leaf_extent.offset, "a leaf is malformed", error);
    }
    return STATUS_OK;
}

/* Searches mostly come in order, so the rest of the present leaf is tried before the tree. */
static bool find_in_leaf(struct segment *segment, const struct segment_key *key,
                         struct segment_entry *entry)
{
    struct slice entries = segment->entries_left;
    while (entry_take(&entries, entry) && segment_key_compare(&entry->key, key) <= 0) {
        if (segment_key_compare(&entry->key, key) == 0) {
            segment->entries_left = entries;
            return true;
        }
    }
    return false;
}

enum status segment_find(struct segment *segment, const struct segment_key *key,
                         struct segment_entry *entry, struct error *error)
{
    if (find_in_leaf(segment, key, entry)) {
        return STATUS_OK;
    }
    if (!bloom_may_have(buffer_slice(&segment->bloom), key)) {
        return STATUS_NOTFOUND;
    }
    if (segment_seek(segment, key, error) != STATUS_OK) {
        return error->status;
    }
    return find_in_leaf(segment, key, entry) ? STATUS_OK : STATUS_NOTFOUND;
}

enum status segment_read(struct segment *segment, const struct segment_entry *entry,
                         struct buffer *value, struct error *error)
{
    struct extent_in_file piece = unpack(segment, entry->address);
    buffer_truncate(value, 0);
    if (entry->size > SEGMENT_VALUE_BYTES_MAX) {
        return segment_damaged(segment, piece.offset, "a value is too long", error);
    }
    if (buffer_reserve(value, entry->size + CHECKSUM_BYTES) == NULL) {
        return error_no_memory(error);
    }

    do {
        piece.length =
            smaller(entry->size - value->size, piece_content_max(&segment->head)) + CHECKSUM_BYTES;
        if (read_record(segment, piece, segment->head.bodies, value, error) != STATUS_OK) {
            return error->status;
        }
        piece.offset += piece.length;
    } while (value->size < entry->size);
    return STATUS_OK;
}

/* The state of segment_audit. */
struct audit {
    struct segment *segment;
    struct findings *findings;
    struct buffer value;
    struct block_decoder decoder;

    uint64_t entry_count;
    uint64_t next_body; /* where the next value must begin */
    struct segment_key last_key;
    char last_name[DEAD_NAME_BYTES_MAX];
};

static enum status check_place(struct audit *audit, const struct segment_entry *entry,
                               struct error *error)
{
    struct segment *segment = audit->segment;
    uint64_t offset = unpack(segment, entry->address).offset;
    uint64_t piece_max = piece_content_max(&segment->head);
    uint64_t pieces = larger(1, (entry->size + piece_max - 1) / piece_max);
    bool in_order =
        audit->entry_count++ == 0 || segment_key_compare(&entry->key, &audit->last_key) > 0;
    bool in_place = offset == audit->next_body;

    audit->next_body = offset + entry->size + pieces * CHECKSUM_BYTES;
    audit->last_key = entry->key;
    audit->last_key.name.data =
        memcpy(audit->last_name, entry->key.name.data, entry->key.name.size);
    if (!in_order || !in_place || !bloom_may_have(buffer_slice(&segment->bloom), &entry->key)) {
        return segment_damaged(segment, offset, "the index has an entry out of place", error);
    }
    return STATUS_OK;
}

/* A damaged value does not stop the others from being checked. */
static enum status check_value(struct audit *audit, const struct segment_entry *entry,
                               struct error *error)
{
    const struct segment_key *key = &entry->key;
    enum status status = segment_read(audit->segment, entry, &audit->value, error);
    if (status == STATUS_OK && key->name.size > 0) {
        status = segment_block_decode(&audit->decoder, buffer_slice(&audit->value), error);
    }
    if (status != STATUS_CORRUPT) {
        return status;
    }

    if (key->name.size == 0) {
        findings_add(audit->findings, "the backup's rows: %s", error->message);
    } else {
        findings_add(audit->findings, "block %" PRIu64 " of '%s' version %" PRIu64 ": %s",
                     key->block, text_excerpt(key->name).text, key->version, error->message);
    }
    return STATUS_OK;
}

static enum status check_entries(struct audit *audit, struct error *error)
{
    struct segment_entry entry;
    enum status status = segment_next(audit->segment, &entry, error);
    for (; status == STATUS_OK; status = segment_next(audit->segment, &entry, error)) {
        if (check_place(audit, &entry, error) != STATUS_OK ||
            check_value(audit, &entry, error) != STATUS_OK) {
            return error->status;
        }
    }
    return status == STATUS_NOTFOUND ? STATUS_OK : status;
}

/* Read in file order, the nodes must point at every leaf and node but the root, in file order. */
static enum status check_children(struct audit *audit, struct slice entries, uint64_t *next_child,
                                  uint64_t *count, struct error *error)
{
    struct segment *segment = audit->segment;
    struct segment_entry entry;
    struct segment_entry first;

    for (; entry_take(&entries, &entry); (*count)++) {
        struct extent_in_file child = unpack(segment, entry.address);
        struct slice below;
        if (read_node(segment, child, &audit->value, &below, error) != STATUS_OK) {
            return error->status;
        }
        if (child.offset != *next_child || !entry_take(&below, &first) ||
            segment_key_compare(&first.key, &entry.key) != 0) {
            return segment_damaged(segment, child.offset, "a node does not match its child", error);
        }
        *next_child += child.length;
    }
    return STATUS_OK;
}

static enum status check_nodes(struct audit *audit, struct error *error)
{
    struct segment *segment = audit->segment;
    const struct segment_head *head = &segment->head;
    uint64_t next_child = head->leaves.offset;
    uint64_t children = 0;

    for (uint64_t offset = head->nodes.offset; offset < head->nodes.offset + head->nodes.length;
         offset += segment->leaf.size + CHECKSUM_BYTES) {
        struct slice entries;
        if (read_node(segment, (struct extent_in_file){.offset = offset}, &segment->leaf, &entries,
                      error) != STATUS_OK ||
            check_children(audit, entries, &next_child, &children, error) != STATUS_OK) {
            return error->status;
        }
    }

    bool agrees = head->entry_count == 0 || (children + 1 == head->leaf_count + head->node_count &&
                                             next_child == unpack(segment, head->root).offset);
    if (!agrees || audit->entry_count != head->entry_count ||
        audit->next_body != head->leaves.offset) {
        return segment_damaged(segment, 0, "its head does not agree with its index", error);
    }
    return STATUS_OK;
}

/* Nodes are in level order, so if the first and the last leaf lie at the head's height, all do. */
static enum status check_height(struct audit *audit, struct error *error)
{
    struct segment *segment = audit->segment;
    const struct segment_key ends[] = {{.name = slice_of("")}, audit->last_key};
    for (size_t i = 0; i < COUNT_OF(ends) && audit->entry_count > 0; i++) {
        if (segment_seek(segment, &ends[i], error) != STATUS_OK) {
            return error->status;
        }
        if (segment->leaf_extent.offset - segment->head.leaves.offset >=
            segment->head.leaves.length) {
            return segment_damaged(segment, 0, "its head has the wrong height for its index",
                                   error);
        }
    }
    return STATUS_OK;
}

enum status segment_audit(struct segment *segment, struct findings *findings, struct error *error)
{
    struct audit audit = {
        .segment = segment,
        .findings = findings,
        .next_body = segment->head.bodies.offset,
    };
    enum status status = check_entries(&audit, error);
    if (status == STATUS_OK) {
        status = check_nodes(&audit, error);
    }
    if (status == STATUS_OK) {
        status = check_height(&audit, error);
    }
    block_decoder_free(&audit.decoder);
    buffer_free(&audit.value);

    if (status == STATUS_CORRUPT) {
        findings_add(findings, "%s", error->message);
        return STATUS_OK;
    }
    return status;
}
