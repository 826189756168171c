/*
 * A segment's records and its B+tree, as the writer makes them. The tree is built from entries that
 * come in order. Leaves wait in a file with no name until the bodies are written. Each level of
 * nodes is then made by reading back the one below.
 */
#ifndef STORE_SEGMENT_INDEX_H
#define STORE_SEGMENT_INDEX_H

#include "store/segment/format.h"

/* Appends checksummed records to a segment file, through a buffer. */
struct appender {
    int fd;
    struct segment_head head; /* its length is where the next record goes */
    struct buffer pending;
    uint64_t written_back; /* up to here the kernel was asked to write */
};

enum status appender_add(struct appender *appender, struct slice content, uint64_t *address,
                         struct error *error);

/* Hands all that is pending to the kernel, so that it can be read back. */
enum status appender_flush(struct appender *appender, struct error *error);

/* Set the first two fields and zero the rest. */
struct index_builder {
    int spool_fd;
    size_t node_bytes; /* the most, with the checksum */

    uint64_t spooled_bytes;
    struct buffer open; /* the leaf or node that is being filled */
    struct buffer read; /* one that was read back */
    struct buffer bloom;
};

enum status index_add(struct index_builder *index, const struct segment_entry *entry,
                      struct error *error);

/* Appends the leaves, the nodes and the filter, and notes them in the head. */
enum status index_finish(struct index_builder *index, struct appender *appender, bool with_bloom,
                         struct error *error);

void index_free(struct index_builder *index);

#endif
