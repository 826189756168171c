/* The checksum that ends every stored value. It covers the table and the key too. */
#ifndef STORE_ENGINE_SEAL_H
#define STORE_ENGINE_SEAL_H

#include <stdbool.h>

#include "common/slice.h"
#include "store/engine/table.h"

#define SEAL_SIZE 8

/* Writes the seal after the `size` bytes at `value`. */
void seal_write(enum table table, struct slice key, char *value, size_t size);

/* Sets `value` to the stored bytes less their seal, or to nothing if they are damaged. */
bool seal_open(enum table table, struct slice key, struct slice stored, struct slice *value);

#endif
