/*
 * Writes a segment in one pass, in bounded memory. It is built under the name PATH.partial, and
 * gets its own only when it is sealed and synced.
 */
#ifndef STORE_SEGMENT_WRITER_H
#define STORE_SEGMENT_WRITER_H

#include "store/segment/format.h"

#define SEGMENT_PARTIAL_SUFFIX ".partial"

struct segment_writer;

struct segment_options {
    uint64_t time; /* a commit time; 0 is written as 1 */
    bool incremental;
    unsigned offset_bits;
    bool with_bloom;
    struct slice metadata; /* lines of key=value */
};

/* CONFLICT if the path exists, or another writer has it. An old partial file is taken over. */
enum status segment_create(const char *path, const struct segment_options *options,
                           struct segment_writer **created, struct error *error);

/* Keys must rise. After a failure, only segment_writer_close may follow. */
enum status segment_add(struct segment_writer *writer, const struct segment_key *key,
                        struct slice value, struct error *error);

/* For a value that release 1.0 would misread, so that it refuses the segment. */
void segment_raise_format(struct segment_writer *writer);

/* Its `length` and `entry_count` are those so far. */
const struct segment_head *segment_writer_head(const struct segment_writer *writer);

enum status segment_seal(struct segment_writer *writer, struct error *error);

/* Deletes the file unless it was sealed. */
void segment_writer_close(struct segment_writer *writer);

#endif
