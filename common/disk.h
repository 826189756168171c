/* File operations that finish or fail with a message, and survive a power cut. */
#ifndef COMMON_DISK_H
#define COMMON_DISK_H

#include <stdbool.h>
#include <stdint.h>

#include "common/buffer.h"
#include "common/status.h"

/* These go on after short transfers and EINTR. False leaves the cause in errno. */
bool disk_write(int fd, struct slice bytes);
bool disk_write_at(int fd, struct slice bytes, uint64_t offset);

/* Appends a file to `out`. A missing file is NOTFOUND, one above the limit TOOBIG. */
enum status disk_read_file(const char *path, size_t size_max, struct buffer *out,
                           struct error *error);

/*
 * Puts a file, for its owner alone, in place atomically and durably. It is written as PATH.partial,
 * so a path takes one writer at a time, and the next call clears up after a crash.
 */
enum status disk_replace_file(const char *path, struct slice content, struct error *error);

/* The same, with that many zeros after the content. They are written, not left as a hole. */
enum status disk_replace_padded(const char *path, struct slice content, size_t zeros,
                                struct error *error);

/*
 * For a failure that hides its cause: ENOSPC or EDQUOT if the folder has no room for a small file,
 * and else 0. It allocates no memory.
 */
int disk_lack_of_space(const char *folder);

/*
 * Creates a folder and its missing parents, for their owner alone, durably. It refuses a path that
 * a shell was meant to expand.
 */
enum status disk_make_folder(const char *path, struct error *error);

/* Makes the creation, renaming or removal of `path` durable. */
enum status disk_sync_parent(const char *path, struct error *error);

#endif
