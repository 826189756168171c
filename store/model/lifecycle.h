/* Creating and deleting the versions of a file. */
#ifndef STORE_MODEL_LIFECYCLE_H
#define STORE_MODEL_LIFECYCLE_H

#include "store/model/file.h"

/* Leases, statistics and quotas go through a name's live versions one by one. */
#define LIVE_VERSIONS_MAX 10000

/* For a guard: the name must have no current version. */
#define NO_VERSION (ANY_VERSION - 1)

/* Fails the change with CONFLICT unless this is the current version. ANY_VERSION always passes. */
bool file_guard(struct store *store, const struct file *file, uint64_t expected);

/* Adds a version and makes it current. With `replace`, deletes the others and forgets the keys. */
bool file_create(struct store *store, struct file *file, bool replace, struct version *version);

/* The version that a write goes to: the named one, or the current, which is created if need be. */
bool file_open_version(struct store *store, struct file *file, uint64_t number,
                       struct version *version);

/* Deletes one version, or all for ANY_VERSION, and returns how many. Upkeep frees their blocks. */
uint64_t file_delete(struct store *store, struct file *file, uint64_t number);

/* Changes settings from pairs of key and value, and creates the file if need be. */
void file_configure(struct store *store, struct file *file, const struct slice *pairs,
                    size_t pair_count);

#endif
