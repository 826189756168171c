/* Reads a segment. Nothing in the file is trusted: damage is CORRUPT, and names the path. */
#ifndef STORE_SEGMENT_READER_H
#define STORE_SEGMENT_READER_H

#include "common/paths.h"
#include "store/findings.h"
#include "store/segment/format.h"

struct segment {
    struct path path;
    int fd;
    struct segment_head head;
    struct buffer metadata;
    struct buffer bloom; /* empty if there is none */

    /* The leaf that the last seek or step ended in. */
    struct buffer leaf;
    struct extent_in_file leaf_extent;
    struct slice entries_left;
};

/* Close it even after a failure. It then stands before its first entry. */
enum status segment_open(struct segment *segment, const char *path, struct error *error);
void segment_close(struct segment *segment);

/* Takes the first line off a segment's metadata. */
bool segment_meta_take(struct slice *metadata, struct slice *key, struct slice *value);

/* The value of a line of the metadata, or nothing. */
struct slice segment_meta(const struct segment *segment, const char *key);

/* Goes to just before the first entry at or after the key. */
enum status segment_seek(struct segment *segment, const struct segment_key *key,
                         struct error *error);

/*
 * NOTFOUND at the end, and leaves `error` alone. The entry's name lasts until the next seek or
 * step.
 */
enum status segment_next(struct segment *segment, struct segment_entry *entry, struct error *error);

/* The same for the entry with exactly this key. The Bloom filter rules out most missing keys. */
enum status segment_find(struct segment *segment, const struct segment_key *key,
                         struct segment_entry *entry, struct error *error);

/* Replaces the buffer's content with the entry's value. */
enum status segment_read(struct segment *segment, const struct segment_entry *entry,
                         struct buffer *value, struct error *error);

/* Fails with CORRUPT. */
enum status segment_damaged(const struct segment *segment, uint64_t offset, const char *what,
                            struct error *error);

/*
 * Checks all of a segment that was just opened: every byte, the order of its entries, and its tree
 * against its head. Damage goes to the findings; only other failures fail it.
 */
enum status segment_audit(struct segment *segment, struct findings *findings, struct error *error);

#endif
