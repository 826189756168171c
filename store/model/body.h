/*
 * A block's records, stored apart from its place in a queue so that a move copies nothing. A body
 * never changes. It is a header, the offset at which each record ends, and the records' bytes, cut
 * into chunks of one page: large values would fragment the database, and a chunk is checked alone.
 *
 * The readers return false on damage without failing the change; the caller decides what follows.
 */
#ifndef STORE_MODEL_BODY_H
#define STORE_MODEL_BODY_H

#include "store/store.h"

struct body {
    uint64_t id;
    uint64_t records;
    uint64_t bytes; /* of the records */
};

/* A record that is left out has NULL data. */
struct records {
    struct slice *items;
    size_t count;
};

/* Positions of records in a block, in rising order. */
struct indexes {
    const uint32_t *items;
    size_t count;
};

uint64_t records_bytes(struct records records);

/* What a body of this shape adds to the store. */
uint64_t body_stored_bytes(uint64_t records, uint64_t bytes);

/* The caller is the new body's one holder. */
struct body body_write(struct store *store, struct records records);

void body_share(struct store *store, const struct body *body);

/* Deletes the body when its last holder lets go. */
void body_release(struct store *store, const struct body *body);

/* All the records, or only the indexed ones. They last until the next read or the change's end. */
bool body_read(struct store *store, const struct body *body, struct records *records);
bool body_pick(struct store *store, const struct body *body, struct indexes indexes,
               struct records *records);

/* The bytes in the indexed records. */
bool body_measure(struct store *store, const struct body *body, struct indexes indexes,
                  uint64_t *bytes);

#endif
