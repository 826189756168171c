#include "store/segment/audit.h"

#include <inttypes.h>

#include "common/text.h"
#include "store/segment/image.h"

struct audit {
    struct segment *segment;
    struct findings *findings;
    struct buffer value;
    struct image image;

    uint64_t entry_count;
    uint64_t next_body; /* where the next value must begin */
    struct segment_key last_key;
    char last_name[DEAD_NAME_BYTES_MAX];
};

static enum status check_place(struct audit *audit, const struct segment_entry *entry,
                               struct error *error)
{
    struct segment *segment = audit->segment;
    uint64_t offset = segment_unpack(segment, entry->address).offset;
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
        status = image_decode(&audit->image, buffer_slice(&audit->value), error);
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
        struct extent_in_file child = segment_unpack(segment, entry.address);
        struct slice below;
        if (segment_read_node(segment, child, &audit->value, &below, error) != STATUS_OK) {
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
        if (segment_read_node(segment, (struct extent_in_file){.offset = offset}, &segment->leaf,
                              &entries, error) != STATUS_OK ||
            check_children(audit, entries, &next_child, &children, error) != STATUS_OK) {
            return error->status;
        }
    }

    bool agrees =
        head->entry_count == 0 || (children + 1 == head->leaf_count + head->node_count &&
                                   next_child == segment_unpack(segment, head->root).offset);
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
    image_free(&audit.image);
    buffer_free(&audit.value);

    if (status == STATUS_CORRUPT) {
        findings_add(findings, "%s", error->message);
        return STATUS_OK;
    }
    return status;
}
