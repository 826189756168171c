#include "common/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <unistd.h>

#include "common/paths.h"

#define READ_BYTES     4096
#define ZEROS_BYTES    ((size_t)32 * 1024)
#define PROBE_BYTES    ((size_t)64 * 1024)
#define PARTIAL_SUFFIX ".partial"

/* Takes what one call wrote off the bytes. False if the call failed, other than by EINTR. */
static bool advance(struct slice *bytes, ssize_t written)
{
    if (written > 0) {
        *bytes = slice_after(*bytes, (size_t)written);
        return true;
    }
    if (written == 0) {
        errno = EIO;
    }
    return errno == EINTR;
}

bool disk_write(int fd, struct slice bytes)
{
    while (bytes.size > 0) {
        if (!advance(&bytes, write(fd, bytes.data, bytes.size))) {
            return false;
        }
    }
    return true;
}

bool disk_write_at(int fd, struct slice bytes, uint64_t offset)
{
    uint64_t end = offset + bytes.size;
    while (bytes.size > 0) {
        if (!advance(&bytes, pwrite(fd, bytes.data, bytes.size, (off_t)(end - bytes.size)))) {
            return false;
        }
    }
    return true;
}

/* Goes by what arrives, not by the file's size, so that pipes and devices are bounded too. */
static enum status read_to_end(int fd, const char *path, size_t size_max, struct buffer *out,
                               struct error *error)
{
    size_t start = out->size;
    while (out->size - start <= size_max) {
        char *room = buffer_reserve(out, READ_BYTES);
        if (room == NULL) {
            return error_no_memory(error);
        }
        ssize_t count = read(fd, room, out->capacity - out->size);
        if (count == 0) {
            return STATUS_OK;
        }
        if (count > 0) {
            out->size += (size_t)count;
        } else if (errno != EINTR) {
            return error_system(error, "cannot read %s", path);
        }
    }
    return error_set(error, STATUS_TOOBIG, "%s is larger than %zu bytes", path, size_max);
}

enum status disk_read_file(const char *path, size_t size_max, struct buffer *out,
                           struct error *error)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0 && errno == ENOENT) {
        struct error literal_error;
        bool is_odd = path_check_literal(path, &literal_error) != STATUS_OK;
        return error_set(error, STATUS_NOTFOUND, "cannot read %s: %s", path,
                         is_odd ? literal_error.message : strerror(ENOENT));
    }
    if (fd < 0) {
        return error_system(error, "cannot read %s", path);
    }

    size_t start = out->size;
    enum status status = read_to_end(fd, path, size_max, out, error);
    if (status != STATUS_OK) {
        out->size = start;
    }
    close(fd);
    return status;
}

/* Every piece is the same memory, as touching fresh pages costs far more than the write. */
static bool write_zeros(int fd, size_t size)
{
    char zeros[ZEROS_BYTES] = {0};
    while (size > 0) {
        struct iovec pieces[IOV_MAX];
        int count = 0;
        for (size_t left = size; left > 0 && count < IOV_MAX; count++) {
            pieces[count] = (struct iovec){zeros, smaller(left, sizeof zeros)};
            left -= pieces[count].iov_len;
        }

        ssize_t written = writev(fd, pieces, count);
        if (written > 0) {
            size -= (size_t)written;
        } else if (written == 0 || errno != EINTR) {
            errno = written == 0 ? EIO : errno;
            return false;
        }
    }
    return true;
}

static enum status write_new_file(const char *path, struct slice content, size_t zeros,
                                  struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (fd < 0) {
        return error_system(error, "cannot create %s", path);
    }

    enum status status = STATUS_OK;
    if (!disk_write(fd, content) || !write_zeros(fd, zeros) || fsync(fd) != 0) {
        status = error_system(error, "cannot write %s", path);
    }
    close(fd);
    return status;
}

enum status disk_replace_file(const char *path, struct slice content, struct error *error)
{
    return disk_replace_padded(path, content, 0, error);
}

enum status disk_replace_padded(const char *path, struct slice content, size_t zeros,
                                struct error *error)
{
    struct path partial;
    int length = snprintf(partial.text, sizeof partial.text, "%s" PARTIAL_SUFFIX, path);
    if (length < 0 || (size_t)length >= sizeof partial.text) {
        errno = ENAMETOOLONG;
        return error_system(error, "cannot create %s", path);
    }

    /* A leftover is removed, not reused: it could be a link, or have wider permissions. */
    unlink(partial.text);
    enum status status = write_new_file(partial.text, content, zeros, error);
    if (status == STATUS_OK && rename(partial.text, path) != 0) {
        status = error_system(error, "cannot replace %s", path);
    }
    if (status != STATUS_OK) {
        unlink(partial.text);
        return status;
    }
    return disk_sync_parent(path, error);
}

int disk_lack_of_space(const char *folder)
{
    struct statvfs disk;
    if (statvfs(folder, &disk) == 0 && disk.f_blocks > 0 &&
        (uint64_t)disk.f_bavail * disk.f_frsize < PROBE_BYTES) {
        return ENOSPC;
    }

    /* Only a write shows a quota. */
    int fd = open(folder, O_WRONLY | O_TMPFILE | O_CLOEXEC, S_IRUSR | S_IWUSR);
    int cause = fd >= 0 && write_zeros(fd, PROBE_BYTES) ? 0 : errno;
    if (fd >= 0) {
        close(fd);
    }
    return cause == ENOSPC || cause == EDQUOT ? cause : 0;
}

static bool is_folder(const char *path)
{
    struct stat info;
    return stat(path, &info) == 0 && S_ISDIR(info.st_mode);
}

/* Other folders are left alone: their parents may be closed to us, or not support fsync. */
static bool may_be_our_folder(const char *path)
{
    struct stat info;
    struct path parent;
    snprintf(parent.text, sizeof parent.text, "%s", path);
    return lstat(path, &info) == 0 && info.st_uid == geteuid() &&
           (info.st_mode & (S_IRWXG | S_IRWXO)) == 0 &&
           access(dirname(parent.text), R_OK | W_OK) == 0;
}

static enum status make_one_folder(const char *path, struct error *error)
{
    /* An earlier run may have been killed between its mkdir and its sync. */
    if (is_folder(path)) {
        return may_be_our_folder(path) ? disk_sync_parent(path, error) : STATUS_OK;
    }
    if (mkdir(path, S_IRWXU) != 0 && errno != EEXIST) {
        return error_system(error, "cannot create the folder %s", path);
    }
    if (!is_folder(path)) {
        return error_set(error, STATUS_IOERR, "%s exists, and is not a folder", path);
    }
    return disk_sync_parent(path, error);
}

enum status disk_make_folder(const char *path, struct error *error)
{
    struct path parent;
    enum status status = path_check_literal(path, error);
    if (status == STATUS_OK) {
        status = path_join(&parent, "", path, error);
    }

    for (size_t i = 0; status == STATUS_OK && path[i] != '\0'; i++) {
        if (i > 0 && path[i] == '/') {
            parent.text[i] = '\0';
            status = make_one_folder(parent.text, error);
            parent.text[i] = '/';
        }
    }
    return status == STATUS_OK ? make_one_folder(path, error) : status;
}

enum status disk_sync_parent(const char *path, struct error *error)
{
    struct path copy;
    enum status status = path_join(&copy, "", path, error);
    if (status != STATUS_OK) {
        return status;
    }

    const char *parent = dirname(copy.text);
    int fd = open(parent, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0) {
        return error_system(error, "cannot open the folder %s", parent);
    }
    if (fsync(fd) != 0) {
        status = error_system(error, "cannot sync the folder %s", parent);
    }
    close(fd);
    return status;
}
