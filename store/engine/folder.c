#include "store/engine/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/disk.h"
#include "common/text.h"
#include "store/engine/checkpoint.h"
#include "store/engine/journal.h"

#define FORMAT_VERSION   1
#define MARKER_START     "blockq data format "
#define MARKER_BYTES_MAX 64

struct names {
    struct path marker;
    struct path draft;
    struct path draft_lock;
};

static enum status name_files(struct folder *folder, struct names *names, const char *path,
                              struct error *error)
{
    if (path_join(&folder->database, path, "store.mdb", error) != STATUS_OK ||
        path_join(&folder->journal, path, "journal", error) != STATUS_OK ||
        path_join(&names->marker, path, "format", error) != STATUS_OK ||
        path_join(&names->draft, path, "store.new", error) != STATUS_OK ||
        path_join(&names->draft_lock, path, "store.new-lock", error) != STATUS_OK) {
        return error->status;
    }
    return STATUS_OK;
}

/* The lock is on the folder itself: it needs no file, and ends with the process. */
static enum status lock(struct folder *folder, const char *path, int mode, struct error *error)
{
    folder->lock_fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder->lock_fd >= 0 && flock(folder->lock_fd, mode | LOCK_NB) == 0) {
        return STATUS_OK;
    }
    if (errno == EWOULDBLOCK) {
        return error_set(error, STATUS_CONFLICT,
                         "the data folder %s is in use by another broker; stop that one, or "
                         "choose another folder with --data",
                         path);
    }
    return error_system(error, "cannot lock the data folder %s", path);
}

static enum status check_format(const char *path, struct slice marker, struct error *error)
{
    struct slice start = slice_of(MARKER_START);
    uint64_t version = 0;
    if (!slice_starts_with(marker, start) || !slice_ends_with(marker, slice_of("\n")) ||
        !text_to_number(slice_at(marker.data + start.size, marker.size - start.size - 1),
                        &version)) {
        return error_set(error, STATUS_CORRUPT, "%s does not name a blockq data format", path);
    }
    if (version != FORMAT_VERSION) {
        return error_set(error, STATUS_INVALID,
                         "%s names data format %ju, and this blockq reads format %d; use a newer "
                         "release",
                         path, (uintmax_t)version, FORMAT_VERSION);
    }
    return STATUS_OK;
}

static enum status read_marker(const char *path, struct error *error)
{
    struct buffer marker = {0};
    enum status status = disk_read_file(path, MARKER_BYTES_MAX, &marker, error);
    if (status == STATUS_OK) {
        status = check_format(path, buffer_slice(&marker), error);
    }
    buffer_free(&marker);
    return status;
}

static enum status write_marker(const char *path, struct error *error)
{
    char marker[MARKER_BYTES_MAX];
    snprintf(marker, sizeof marker, MARKER_START "%d\n", FORMAT_VERSION);
    return disk_replace_file(path, slice_of(marker), error);
}

static enum status create_database(const struct names *names, uint64_t store_id,
                                   struct error *error)
{
    struct database *database = NULL;
    unlink(names->draft.text);
    enum status status = database_open(names->draft.text, false, &database, error);
    if (status == STATUS_OK) {
        status = checkpoint_commit(database, &(struct checkpoint){.store_id = store_id}, error);
    }
    database_close(database);
    unlink(names->draft_lock.text);
    return status;
}

/* The database gets its name last. Until then, a crash leaves nothing that counts. */
static enum status create_store(const struct folder *folder, const struct names *names,
                                struct error *error)
{
    uint64_t store_id = 0;
    if (getrandom(&store_id, sizeof store_id, 0) != sizeof store_id) {
        return error_system(error, "cannot draw the store's id");
    }
    if (journal_create(folder->journal.text, store_id, error) != STATUS_OK ||
        create_database(names, store_id, error) != STATUS_OK) {
        return error->status;
    }
    if (rename(names->draft.text, folder->database.text) != 0) {
        return error_system(error, "cannot create %s", folder->database.text);
    }
    return STATUS_OK;
}

static enum status finish_first_start(const struct folder *folder, const struct names *names,
                                      struct error *error)
{
    bool missing = access(folder->database.text, F_OK) != 0 && errno == ENOENT;
    if ((missing && create_store(folder, names, error) != STATUS_OK) ||
        disk_sync_parent(folder->database.text, error) != STATUS_OK) {
        return error->status;
    }
    return write_marker(names->marker.text, error);
}

/* LMDB would make a new store of a missing or empty file. */
static enum status check_database(const char *path, struct error *error)
{
    struct stat file;
    bool found = stat(path, &file) == 0;
    if (!found && errno != ENOENT) {
        return error_system(error, "cannot find %s", path);
    }
    if (!found || file.st_size == 0) {
        return error_set(error, STATUS_CORRUPT,
                         "%s is %s, yet this folder has held a store; restore it from a copy, or "
                         "choose a new folder",
                         path, found ? "empty" : "missing");
    }
    return STATUS_OK;
}

enum status folder_open(struct folder *folder, const char *path, bool read_only,
                        struct error *error)
{
    struct names names;
    folder->lock_fd = -1;
    if (name_files(folder, &names, path, error) != STATUS_OK ||
        (!read_only && disk_make_folder(path, error) != STATUS_OK) ||
        lock(folder, path, read_only ? LOCK_SH : LOCK_EX, error) != STATUS_OK) {
        return error->status;
    }

    enum status status = read_marker(names.marker.text, error);
    if (status == STATUS_NOTFOUND && read_only) {
        return error_set(error, status, "%s holds no blockq store", path);
    }
    if (status == STATUS_NOTFOUND) {
        status = finish_first_start(folder, &names, error);
    }
    return status == STATUS_OK ? check_database(folder->database.text, error) : status;
}

void folder_close(struct folder *folder)
{
    if (folder->lock_fd >= 0) {
        close(folder->lock_fd);
    }
    folder->lock_fd = -1;
}
