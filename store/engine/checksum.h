/*
 * Checksums are XXH3, with the widest vector instructions that the processor has where the library
 * can choose. Every stored value ends in one, which covers its table and its key too.
 */
#ifndef STORE_ENGINE_CHECKSUM_H
#define STORE_ENGINE_CHECKSUM_H

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#ifdef HAVE_XXH_DISPATCH
#include <xxh_x86dispatch.h>
#endif

#include "common/slice.h"
#include "store/engine/table.h"

#define ROW_CHECKSUM_SIZE 8

/* Writes the checksum after the `size` bytes at `value`. */
void row_checksum_write(enum table table, struct slice key, char *value, size_t size);

/* Sets `value` to the stored bytes less their checksum, or to nothing if they are damaged. */
bool row_checksum_verify(enum table table, struct slice key, struct slice stored,
                         struct slice *value);

#endif
