#include "store/segment/index.h"

#include <fcntl.h>
#include <unistd.h>

#include "common/disk.h"
#include "store/engine/fixed.h"

#define PENDING_BYTES    MIB
#define DIRECT_BYTES     (64 * KIB)
#define WRITE_BACK_BYTES (8 * MIB)

/*
 * Has the disk write one stretch while the next is made, and drops the one before from the cache.
 * This only paces the work: durability comes from the syncs at the end.
 */
static void pace(struct appender *appender)
{
    off_t done = (off_t)appender->written_back;
    if (appender->head.length - appender->written_back >= WRITE_BACK_BYTES) {
        sync_file_range(appender->fd, done, 0, SYNC_FILE_RANGE_WRITE);
        posix_fadvise(appender->fd, 0, (off_t)larger(appender->written_back, 1),
                      POSIX_FADV_DONTNEED);
        appender->written_back = appender->head.length;
    }
}

enum status appender_flush(struct appender *appender, struct error *error)
{
    if (appender->pending.failed) {
        return error_no_memory(error);
    }
    if (!disk_write(appender->fd, buffer_slice(&appender->pending))) {
        return error_system(error, "cannot write");
    }
    buffer_truncate(&appender->pending, 0);
    pace(appender);
    return STATUS_OK;
}

static enum status put(struct appender *appender, struct slice bytes, struct error *error)
{
    if (bytes.size < DIRECT_BYTES) {
        buffer_append(&appender->pending, bytes.data, bytes.size);
        return appender->pending.size < PENDING_BYTES ? STATUS_OK : appender_flush(appender, error);
    }
    if (appender_flush(appender, error) != STATUS_OK) {
        return error->status;
    }
    return disk_write(appender->fd, bytes) ? STATUS_OK : error_system(error, "cannot write");
}

enum status appender_add(struct appender *appender, struct slice content, uint64_t *address,
                         struct error *error)
{
    struct segment_head *head = &appender->head;
    struct extent_in_file extent = {.offset = head->length,
                                    .length = content.size + CHECKSUM_BYTES};
    char checksum[CHECKSUM_BYTES];
    put_u64(checksum, record_checksum(head, extent.offset, content));

    if (address_pack((unsigned)head->offset_bits, extent, address, error) != STATUS_OK ||
        put(appender, content, error) != STATUS_OK ||
        put(appender, slice_at(checksum, sizeof checksum), error) != STATUS_OK) {
        return error->status;
    }
    head->length += extent.length;
    return STATUS_OK;
}

/* Ten bits for each entry give one false "maybe" in a hundred. */
#define BLOOM_BITS_PER_ENTRY 10

void index_free(struct index_builder *index)
{
    buffer_free(&index->bloom);
    buffer_free(&index->read);
    buffer_free(&index->open);
}

static bool is_full(const struct index_builder *index, const struct segment_entry *entry)
{
    return index->open.size + ENTRY_FIXED_BYTES + entry->key.name.size + CHECKSUM_BYTES >
           index->node_bytes;
}

static enum status add_to_open(struct index_builder *index, const struct segment_entry *entry,
                               struct error *error)
{
    if (index->open.size == 0) {
        buffer_extend(&index->open, NODE_LENGTH_BYTES);
    }
    entry_append(&index->open, entry);
    if (index->open.failed) {
        return error_no_memory(error);
    }
    put_u32(index->open.data, (uint32_t)(index->open.size + CHECKSUM_BYTES));
    return STATUS_OK;
}

static enum status spool_open(struct index_builder *index, struct error *error)
{
    if (!disk_write(index->spool_fd, buffer_slice(&index->open))) {
        return error_system(error, "cannot write the index");
    }
    index->spooled_bytes += index->open.size;
    buffer_truncate(&index->open, 0);
    return STATUS_OK;
}

enum status index_add(struct index_builder *index, const struct segment_entry *entry,
                      struct error *error)
{
    if (is_full(index, entry) && spool_open(index, error) != STATUS_OK) {
        return error->status;
    }
    return add_to_open(index, entry, error);
}

/* Reads a leaf or node that this builder wrote, without its checksum. */
static enum status read_back(struct index_builder *index, int fd, uint64_t offset,
                             struct slice *content, struct error *error)
{
    char *bytes = buffer_reserve(&index->read, index->node_bytes);
    if (bytes == NULL) {
        return error_no_memory(error);
    }
    ssize_t got = pread(fd, bytes, index->node_bytes, (off_t)offset);
    if (got < (ssize_t)NODE_LENGTH_BYTES || get_u32(bytes) - CHECKSUM_BYTES > (size_t)got) {
        return error_system(error, "cannot read the index back");
    }
    *content = slice_at(bytes, get_u32(bytes) - CHECKSUM_BYTES);
    return STATUS_OK;
}

static enum status append_node(struct appender *appender, struct slice content, struct error *error)
{
    struct segment_head *head = &appender->head;
    head->largest_node = larger(head->largest_node, content.size + CHECKSUM_BYTES);

    /* The last that is written is the root. */
    return appender_add(appender, content, &head->root, error);
}

static enum status copy_leaves(struct index_builder *index, struct appender *appender,
                               struct error *error)
{
    struct segment_head *head = &appender->head;
    struct slice leaf = {0};

    head->leaves.offset = head->length;
    for (uint64_t offset = 0; offset < index->spooled_bytes; offset += leaf.size) {
        if (read_back(index, index->spool_fd, offset, &leaf, error) != STATUS_OK ||
            append_node(appender, leaf, error) != STATUS_OK) {
            return error->status;
        }
        head->first_leaf = head->leaf_count++ == 0 ? head->root : head->first_leaf;
        head->last_leaf = head->root;

        struct segment_entry entry;
        struct slice entries = slice_after(leaf, NODE_LENGTH_BYTES);
        while (index->bloom.size > 0 && entry_take(&entries, &entry)) {
            bloom_add(index->bloom.data, index->bloom.size, &entry.key);
        }
    }
    head->leaves.length = head->length - head->leaves.offset;
    return STATUS_OK;
}

static enum status close_node(struct index_builder *index, struct appender *appender,
                              struct error *error)
{
    enum status status = append_node(appender, buffer_slice(&index->open), error);
    appender->head.node_count++;
    buffer_truncate(&index->open, 0);
    return status;
}

/* Appends nodes with an entry for each leaf or node in `below`: its first key and its address. */
static enum status build_level(struct index_builder *index, struct appender *appender,
                               struct extent_in_file below, struct error *error)
{
    struct extent_in_file child = {.offset = below.offset};
    if (appender_flush(appender, error) != STATUS_OK) {
        return error->status;
    }

    for (; child.offset < below.offset + below.length; child.offset += child.length) {
        struct slice content = {0};
        struct segment_entry entry = {0};
        if (read_back(index, appender->fd, child.offset, &content, error) != STATUS_OK) {
            return error->status;
        }
        child.length = content.size + CHECKSUM_BYTES;
        content = slice_after(content, NODE_LENGTH_BYTES);
        entry_take(&content, &entry);
        entry.size = 0;

        unsigned offset_bits = (unsigned)appender->head.offset_bits;
        if (address_pack(offset_bits, child, &entry.address, error) != STATUS_OK ||
            (is_full(index, &entry) && close_node(index, appender, error) != STATUS_OK) ||
            add_to_open(index, &entry, error) != STATUS_OK) {
            return error->status;
        }
    }
    return close_node(index, appender, error);
}

static enum status build_nodes(struct index_builder *index, struct appender *appender,
                               struct error *error)
{
    struct segment_head *head = &appender->head;
    struct extent_in_file level = head->leaves;

    head->nodes.offset = head->length;
    for (uint64_t count = head->leaf_count; count > 1; head->height++) {
        uint64_t nodes_before = head->node_count;
        uint64_t start = head->length;
        if (build_level(index, appender, level, error) != STATUS_OK) {
            return error->status;
        }
        level = (struct extent_in_file){.offset = start, .length = head->length - start};
        count = head->node_count - nodes_before;
    }
    head->nodes.length = head->length - head->nodes.offset;
    return STATUS_OK;
}

static enum status start_bloom(struct index_builder *index, const struct segment_head *head,
                               struct error *error)
{
    size_t size = smaller(head->entry_count * BLOOM_BITS_PER_ENTRY / 8 + 1,
                          smaller(piece_content_max(head), SEGMENT_BLOOM_BYTES_MAX));
    char *bits = buffer_extend(&index->bloom, size);
    if (bits == NULL) {
        return error_no_memory(error);
    }
    memset(bits, 0, size);
    return STATUS_OK;
}

enum status index_finish(struct index_builder *index, struct appender *appender, bool with_bloom,
                         struct error *error)
{
    struct segment_head *head = &appender->head;
    if (spool_open(index, error) != STATUS_OK ||
        (with_bloom && start_bloom(index, head, error) != STATUS_OK) ||
        copy_leaves(index, appender, error) != STATUS_OK ||
        build_nodes(index, appender, error) != STATUS_OK) {
        return error->status;
    }
    return with_bloom ? appender_add(appender, buffer_slice(&index->bloom), &head->bloom, error)
                      : STATUS_OK;
}
