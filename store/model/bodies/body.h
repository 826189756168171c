/*
 * A block's records, stored apart from its place in a queue so that a move copies nothing. A body
 * never changes. It is laid out as body_format.h says, and cut into chunks of one page: large
 * values would fragment the database, and a chunk is checked alone.
 *
 * The readers return false on damage without failing the change; the caller decides what follows.
 * For a large compressed body they may pause it.
 */
#ifndef STORE_MODEL_BODIES_BODY_H
#define STORE_MODEL_BODIES_BODY_H

#include "store/model/change.h"

/* The first two numbers are stored, and are the values of the compression setting. */
enum compression {
    COMPRESSION_NONE,
    COMPRESSION_ZSTD,
    COMPRESSION_OF_ZONE, /* in a request: as the zone says */
};

struct body {
    uint64_t id;
    uint64_t records;
    uint64_t bytes;        /* of the records */
    uint64_t packed_bytes; /* what they take compressed, or 0 if they are not */
    uint64_t attribute_bytes;
};

/* A record that is left out has NULL data. */
struct records {
    struct slice *items;
    size_t count;
    struct slice *attributes; /* of each, as common/records/attributes.h has them; or NULL */
};

/* Positions of records in a block, in rising order. */
struct indexes {
    const uint32_t *items;
    size_t count;
};

struct fingerprint {
    uint64_t high;
    uint64_t low;
};

/* Without their attributes, and with them. */
uint64_t records_bytes(struct records records);
uint64_t records_size(struct records records);

/* The counts of a plain body that holds them. */
struct body body_of(struct records records);

/* What counts against the limits on blocks and queues. */
static inline uint64_t body_size(const struct body *body)
{
    return body->bytes + body->attribute_bytes;
}

/* Covers the records' bytes, their attributes and their boundaries. */
struct fingerprint fingerprint_of(struct records records);

/* The same, as if the records had no attributes with those keys. */
struct fingerprint fingerprint_without(struct records records, const struct slice *keys,
                                       size_t count);

static inline bool fingerprint_equal(struct fingerprint a, struct fingerprint b)
{
    return a.high == b.high && a.low == b.low;
}

/* Fails the change unless they fit in one block. */
bool records_check(struct change *change, struct records records);

/* What a plain body without attributes adds to the store. */
uint64_t body_stored_bytes(uint64_t records, uint64_t bytes);

/* What this one takes there, compressed or not. */
uint64_t body_disk_bytes(const struct body *body);

/*
 * The caller has the new body's one reference. Compression is skipped where it saves little. A
 * large body may pause the change, and the records must then last until its end, as must a list of
 * several.
 */
struct body body_write(struct change *change, struct records records, enum compression compression);

/* How many blocks, live or past, refer to it. */
uint64_t body_references(struct change *change, uint64_t body_id);
void body_share(struct change *change, const struct body *body);

/* Deletes the body when its last reference is released. */
void body_release(struct change *change, const struct body *body);

/* All the records, or only the indexed ones. They last until the next read or the change's end. */
bool body_read(struct change *change, const struct body *body, struct records *records);
bool body_pick(struct change *change, const struct body *body, struct indexes indexes,
               struct records *records);

/* The same, but they keep their places among the others, which are left out. */
bool body_read_some(struct change *change, const struct body *body, struct indexes indexes,
                    struct records *records);

/* Copies a range of the records' bytes, which must lie within them. */
bool body_read_range(struct change *change, const struct body *body, uint64_t offset, char *out,
                     size_t size);

/* The size of the indexed records, with their attributes. */
bool body_measure(struct change *change, const struct body *body, struct indexes indexes,
                  uint64_t *bytes);

#endif
