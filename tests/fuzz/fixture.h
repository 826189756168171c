/*
 * An empty store for the targets that need one. Its folder is quick enough to write for each input:
 * the journal is small, and the database sparse. The journal is written from its documented format,
 * not by the product.
 */
#ifndef TESTS_FUZZ_FIXTURE_H
#define TESTS_FUZZ_FIXTURE_H

#include "broker/call/session.h"
#include "common/bounds.h"
#include "store/store.h"

#define FIXTURE_FOLDER   "data"
#define FIXTURE_JOURNAL  FIXTURE_FOLDER "/journal"
#define FIXTURE_STORE_ID 7

#define JOURNAL_PAGE_BYTES    (4 * KIB)
#define FIXTURE_JOURNAL_BYTES (16 * JOURNAL_PAGE_BYTES)
#define STAMP_BYTES           32

#define ADMIN_SECRET "sesame"

/* The files of an empty data folder. The two functions fit a target's `open` and `close`. */
struct folder_template;
void *template_open(void);
void template_close(void *state);

/* Replaces the folder's files. The journal has FIXTURE_JOURNAL_BYTES; NULL gives an empty one. */
void template_write(const struct folder_template *files, const char *journal);

void write_stamp(char *bytes, uint64_t number, uint64_t size, uint64_t effects_checksum);

/* The state of a target that keeps a store open from input to input. */
struct fixture {
    struct store *store;
    struct config config;
    SSL_CTX *tls;
    struct service service;
};

void *fixture_open(void);
void fixture_close(void *state);

/* Sets up the service on the store, for one input. */
void fixture_start(struct fixture *fixture);

/* Abandons the store, recovers it, and starts the service again. Sessions must be closed. */
void fixture_crash(struct fixture *fixture);

/* Ends the service and empties the store, which is far quicker than opening another. */
void fixture_reset(struct fixture *fixture);

#endif
