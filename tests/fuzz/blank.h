/*
 * An empty data folder that is quick enough to lay out for each input: its journal is small, and
 * its database sparse. The journal is written from its documented format, not by the product.
 */
#ifndef TESTS_FUZZ_BLANK_H
#define TESTS_FUZZ_BLANK_H

#include "common/bounds.h"
#include "store/store.h"

#define BLANK_FOLDER   "data"
#define BLANK_JOURNAL  BLANK_FOLDER "/journal"
#define BLANK_STORE_ID 7

#define JOURNAL_PAGE_BYTES  (4 * KIB)
#define BLANK_JOURNAL_BYTES (16 * JOURNAL_PAGE_BYTES)
#define STAMP_BYTES         32

struct blank;

/* They fit a target's `open` and `close`. */
void *blank_open(void);
void blank_close(void *state);

/* Replaces the folder's files. The journal is BLANK_JOURNAL_BYTES long, or NULL for an empty one.
 */
void blank_lay_out(const struct blank *blank, const char *journal);

/* Opens the folder as it stands. */
struct store *blank_serve(void);

/* The same as a target's state, for one that keeps the store open from input to input. */
struct blank_store {
    struct store *store;
};

void *blank_store_open(void);
void blank_store_close(void *state);

/* Makes an open store as it was when it was blank, which is far quicker than opening another. */
void blank_restore(struct store *store);

void stamp_forge(char *bytes, uint64_t number, uint64_t size, uint64_t effects_checksum);

#endif
