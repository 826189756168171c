/* The engine's files in the data folder: the lock, the format marker, and the first start. */
#ifndef STORE_ENGINE_FOLDER_H
#define STORE_ENGINE_FOLDER_H

#include "common/paths.h"
#include "common/status.h"

struct folder {
    int lock_fd;
    struct path database;
    struct path journal;
};

/*
 * Locks the folder, and makes an empty store in it if it never held one. A store that has lost its
 * database, or has a newer format, is refused untouched. Readers share the lock, and make nothing.
 */
enum status folder_open(struct folder *folder, const char *path, bool read_only,
                        struct error *error);

void folder_close(struct folder *folder);

#endif
