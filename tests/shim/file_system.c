/*
 * Preloaded into a program, this makes every file system behave as another kind would:
 *
 *   BLOCKQ_FS_TYPE     statfs reports this type, and a lock on a folder is not shared, as on NFS
 *   BLOCKQ_FS_SECTOR   a transfer with O_DIRECT must be aligned to so many bytes
 *
 * The sticky bit stands for btrfs's flag against copy-on-write, which a new file takes from its
 * folder, and which a file with content cannot get.
 */

/* LMDB calls some functions by their plain names, and blockq those with "64". */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#define EXPORTED __attribute__((visibility("default")))

static long setting(const char *name)
{
    const char *text = getenv(name);
    return text == NULL ? 0 : strtol(text, NULL, 0);
}

static mode_t mode_of(int fd)
{
    struct stat facts;
    return fstat(fd, &facts) == 0 ? facts.st_mode : 0;
}

static int with_type(long result, struct statfs64 *facts)
{
    if (result == 0 && setting("BLOCKQ_FS_TYPE") != 0) {
        facts->f_type = setting("BLOCKQ_FS_TYPE");
    }
    return (int)result;
}

EXPORTED int statfs64(const char *file, struct statfs64 *buf)
{
    return with_type(syscall(SYS_statfs, file, buf), buf);
}

EXPORTED int fstatfs64(int fildes, struct statfs64 *buf)
{
    return with_type(syscall(SYS_fstatfs, fildes, buf), buf);
}

EXPORTED int flock(int fd, int operation)
{
    bool is_private = setting("BLOCKQ_FS_TYPE") != 0 && S_ISDIR(mode_of(fd));
    return is_private ? 0 : (int)syscall(SYS_flock, fd, operation);
}

EXPORTED int ioctl(int fd, unsigned long request, ...)
{
    va_list rest;
    va_start(rest, request);
    int *flags = va_arg(rest, int *);
    va_end(rest);

    mode_t mode = mode_of(fd);
    if (request == FS_IOC_GETFLAGS) {
        *flags = (mode & S_ISVTX) != 0 ? FS_NOCOW_FL : 0;
        return 0;
    }
    if (request == FS_IOC_SETFLAGS) {
        bool takes_it = S_ISDIR(mode) || lseek(fd, 0, SEEK_END) == 0;
        return takes_it && (*flags & FS_NOCOW_FL) != 0 ? fchmod(fd, mode | S_ISVTX) : 0;
    }
    return (int)syscall(SYS_ioctl, fd, request, flags);
}

EXPORTED int open(const char *file, int oflag, ...)
{
    va_list rest;
    va_start(rest, oflag);
    bool creates = (oflag & O_CREAT) != 0 || (oflag & O_TMPFILE) == O_TMPFILE;
    mode_t mode = creates ? va_arg(rest, mode_t) : 0;
    va_end(rest);

    char path[PATH_MAX];
    struct stat folder;
    snprintf(path, sizeof path, "%s", file);
    if (creates && stat(dirname(path), &folder) == 0) {
        mode |= folder.st_mode & S_ISVTX;
    }
    return (int)syscall(SYS_openat, AT_FDCWD, file, oflag, mode);
}

EXPORTED int open64(const char *file, int oflag, ...) __attribute__((alias("open")));

static ssize_t transfer(long call, int fd, void *bytes, size_t size, off64_t offset)
{
    long sector = setting("BLOCKQ_FS_SECTOR");
    if (sector != 0 && (fcntl(fd, F_GETFL) & O_DIRECT) != 0 &&
        ((long)size % sector != 0 || offset % sector != 0)) {
        errno = EINVAL;
        return -1;
    }
    return syscall(call, fd, bytes, size, offset);
}

EXPORTED ssize_t pread64(int fd, void *buf, size_t nbytes, off64_t offset)
{
    return transfer(SYS_pread64, fd, buf, nbytes, offset);
}

EXPORTED ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
    return transfer(SYS_pwrite64, fd, (void *)buf, n, offset);
}
