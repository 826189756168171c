/*
 * Reads an LMDB file without LMDB, which trusts its pages and crashes on damaged ones. This checks
 * every offset, and skips what it cannot read. It knows the format of LMDB 0.9 on a
 * 64-bit little-endian machine.
 */
#ifndef STORE_ENGINE_PAGES_H
#define STORE_ENGINE_PAGES_H

#include "common/status.h"
#include "store/engine/effect.h"

struct page_visitor {
    void *context;

    /*
     * Gets each row as a put, whose checksum may be wrong. After damage, that includes the rows of
     * leaves that the root no longer reaches. NULL checks only the structure.
     */
    enum status (*row)(void *context, const struct effect *row, struct error *error);

    /* Called for each part that cannot be read. */
    void (*damage)(void *context, const char *message);
};

/* Fails if there is nothing to start from, or if `row` fails. */
enum status pages_walk(const char *path, const struct page_visitor *visitor, struct error *error);

/* Whether the two meta pages, at the start, can both be read but cannot both be right. */
bool pages_metas_contradict(const char *path);

#endif
