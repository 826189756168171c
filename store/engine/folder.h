/* The engine's files in the data folder: the lock, the format marker, and the first start. */
#ifndef STORE_ENGINE_FOLDER_H
#define STORE_ENGINE_FOLDER_H

#include "common/paths.h"
#include "common/status.h"

/* The newest. All the earlier ones are read too. */
#define DATA_FORMAT 2

enum open_mode {
    OPEN_TO_SERVE,   /* makes an empty store if the folder never held one */
    OPEN_TO_READ,    /* shares the lock, and changes nothing */
    OPEN_TO_SALVAGE, /* the same, but accepts a missing or damaged marker */
    OPEN_TO_BUILD,   /* makes an empty store, which counts only after folder_mark_finished */
};

struct folder {
    int lock_fd;
    int lock_file_fd; /* counts only while lock_fd is open */
    bool lost_marker;
    uint64_t format; /* as the marker has it */
    struct path lock_file;
    struct path marker;
    struct path database;
    struct path journal;
    struct path database_lock;
    struct path draft; /* a database that is still being made */
    struct path draft_lock;
};

/*
 * Locks the folder. A store that has lost its database, or has a newer format, is refused
 * untouched. Close the folder even after a failure.
 */
enum status folder_open(struct folder *folder, const char *path, enum open_mode mode,
                        struct error *error);

enum status folder_mark_finished(const struct folder *folder, struct error *error);

/* Makes the marker name the newest format. Call it before the first write in that format. */
enum status folder_raise_format(struct folder *folder, struct error *error);

void folder_remove_draft(const struct folder *folder);

/* For a draft that became the database while it is open. */
enum status folder_adopt_draft_lock(const struct folder *folder, struct error *error);
void folder_close(struct folder *folder);

/* Refuses to begin a store at a path that a shell was meant to expand, or on a remote disk. */
enum status folder_check_place(const char *path, bool allow_remote, struct error *error);

/* What puts a store at risk on its file system, and what to do; or NULL. It is kept in `text`. */
const char *folder_warning(const char *path, struct error *text);

#endif
