/*
 * Preloaded into a program, this writes a trace of all that it does to the files under one folder,
 * from which a test can rebuild what a power cut would leave.
 * tests/e2e/helpers/faults/disk_model.py is the other side, and describes the settings.
 *
 * A change and its event are made under one lock, so the trace has the order that the kernel saw.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netinet/in.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#define AT_POSITION ((off_t)-1)
#define NO_FD       (-1)

enum kind {
    KIND_CREATE,
    KIND_MKDIR,
    KIND_LINK,
    KIND_RENAME,
    KIND_UNLINK,
    KIND_WRITE,
    KIND_RESIZE,
    KIND_ALLOCATE,
    KIND_SYNC,
    KIND_SYNC_WRITE,
};

/* The path follows it in the trace, and then the data: a write's bytes, or a new name. */
struct event {
    uint64_t kind;
    uint64_t in_background;
    uint64_t inode;
    uint64_t number; /* an offset, a size, the events that a sync covers, or its one write */
    uint64_t path_size;
    uint64_t data_size;
};

struct controls {
    _Atomic uint64_t events;
    _Atomic uint64_t sync_us;
    _Atomic uint64_t events_at_send[UINT16_MAX + 1]; /* by the peer's port */
};

struct target {
    char path[PATH_MAX];
    struct stat facts;
};

struct recorder {
    pthread_mutex_t lock;
    struct controls *controls;
    const char *root;
    const char *skipped;
    const char *postponed;
    const char *refused;
    _Atomic int postponed_fd;
    int trace_fd;
};

/* NOLINTNEXTLINE: a preloaded library has no other place for it */
static struct recorder recorder = {.lock = PTHREAD_MUTEX_INITIALIZER, .postponed_fd = NO_FD};

static int open_unrecorded(const char *path, int flags, mode_t mode)
{
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags, mode);
}

__attribute__((constructor)) static void attach(void)
{
    int fd = open_unrecorded(getenv("RECORDER_CONTROLS"), O_RDWR | O_CLOEXEC, 0);
    recorder.controls =
        mmap(NULL, sizeof *recorder.controls, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    recorder.trace_fd =
        open_unrecorded(getenv("RECORDER_TRACE"), O_WRONLY | O_APPEND | O_CLOEXEC, 0);
    recorder.skipped = getenv("RECORDER_SKIP");
    recorder.postponed = getenv("RECORDER_POSTPONE");
    recorder.refused = getenv("RECORDER_REFUSE");
    recorder.root = getenv("RECORDER_ROOT");
    if (recorder.controls == MAP_FAILED || recorder.trace_fd < 0 || recorder.root == NULL) {
        abort();
    }
    close(fd);
}

static bool is_under_root(const char *path)
{
    size_t size = recorder.root == NULL ? 0 : strlen(recorder.root);
    return size > 0 && strncmp(path, recorder.root, size) == 0 &&
           (path[size] == '/' || path[size] == '\0');
}

static void read_path(int fd, char *path)
{
    char entry[sizeof "/proc/self/fd/-2147483648"];
    snprintf(entry, sizeof entry, "/proc/self/fd/%d", fd);
    ssize_t size = readlink(fd == AT_FDCWD ? "/proc/self/cwd" : entry, path, PATH_MAX - 1);
    path[size < 0 ? 0 : size] = '\0';
}

/* Both return whether the target is one to record. */
static bool find_open(int fd, struct target *target)
{
    read_path(fd, target->path);
    return is_under_root(target->path) && fstat(fd, &target->facts) == 0;
}

static bool find_named(int folder_fd, const char *path, struct target *target)
{
    *target = (struct target){0};
    if (path[0] != '/') {
        read_path(folder_fd, target->path);
    }
    size_t used = strlen(target->path);
    snprintf(target->path + used, sizeof target->path - used, "%s%s", used > 0 ? "/" : "", path);
    return is_under_root(target->path);
}

static void append(const void *bytes, size_t size)
{
    if (size > 0 && syscall(SYS_write, recorder.trace_fd, bytes, size) != (long)size) {
        abort();
    }
}

/* The lock must be held. The caller appends the data. */
static void record(enum kind kind, const struct target *target, uint64_t number, size_t data_size)
{
    struct event event = {
        .kind = kind,
        .in_background = gettid() != getpid(),
        .inode = target->facts.st_ino,
        .number = number,
        .path_size = strlen(target->path),
        .data_size = data_size,
    };
    append(&event, sizeof event);
    append(target->path, event.path_size);
    recorder.controls->events++;
}

static bool has_name(const char *name, const struct target *target)
{
    const char *own = S_ISDIR(target->facts.st_mode) ? "folders" : strrchr(target->path, '/') + 1;
    return name != NULL && strcmp(name, own) == 0;
}

static int on_open(const char *path, int flags, ...)
{
    va_list rest;
    va_start(rest, flags);
    mode_t mode = (flags & O_CREAT) ? va_arg(rest, mode_t) : 0;
    va_end(rest);

    struct target target;
    if (!find_named(AT_FDCWD, path, &target)) {
        return open_unrecorded(path, flags, mode);
    }
    if (has_name(recorder.refused, &target)) {
        errno = ENOSPC;
        return -1;
    }

    pthread_mutex_lock(&recorder.lock);
    bool existed = access(target.path, F_OK) == 0;
    int fd = open_unrecorded(path, flags, mode);
    if (fd >= 0 && (!existed || (flags & O_TRUNC)) && find_open(fd, &target)) {
        record(existed ? KIND_RESIZE : KIND_CREATE, &target, 0, 0);
    }
    pthread_mutex_unlock(&recorder.lock);
    return fd;
}

static int on_mkdir(const char *path, mode_t mode)
{
    struct target target;
    pthread_mutex_lock(&recorder.lock);
    int result = (int)syscall(SYS_mkdirat, AT_FDCWD, path, mode);
    if (result == 0 && find_named(AT_FDCWD, path, &target) && stat(path, &target.facts) == 0) {
        record(KIND_MKDIR, &target, 0, 0);
    }
    pthread_mutex_unlock(&recorder.lock);
    return result;
}

static int give_name(enum kind kind, const char *from, const char *to)
{
    struct target source;
    struct target target;
    long call = kind == KIND_LINK ? SYS_linkat : SYS_renameat2;

    pthread_mutex_lock(&recorder.lock);
    int result = (int)syscall(call, AT_FDCWD, from, AT_FDCWD, to, 0);
    if (result == 0 && find_named(AT_FDCWD, from, &source) && find_named(AT_FDCWD, to, &target)) {
        record(kind, &source, 0, strlen(target.path));
        append(target.path, strlen(target.path));
    }
    pthread_mutex_unlock(&recorder.lock);
    return result;
}

static int on_link(const char *from, const char *to)
{
    return give_name(KIND_LINK, from, to);
}

static int on_rename(const char *from, const char *to)
{
    return give_name(KIND_RENAME, from, to);
}

static int on_unlinkat(int folder_fd, const char *path, int flags)
{
    struct target target;
    pthread_mutex_lock(&recorder.lock);
    int result = (int)syscall(SYS_unlinkat, folder_fd, path, flags);
    if (result == 0 && find_named(folder_fd, path, &target)) {
        record(KIND_UNLINK, &target, 0, 0);
    }
    pthread_mutex_unlock(&recorder.lock);
    return result;
}

static int on_unlink(const char *path)
{
    return on_unlinkat(AT_FDCWD, path, 0);
}

static void append_parts(const struct iovec *parts, size_t size)
{
    for (const struct iovec *part = parts; size > 0; part++) {
        size_t taken = part->iov_len < size ? part->iov_len : size;
        append(part->iov_base, taken);
        size -= taken;
    }
}

/* O_DIRECT promises nothing, as the disk has a cache too. O_DSYNC covers its own write alone. */
static ssize_t on_pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
    struct target target;
    if (!find_open(fd, &target)) {
        return pwritev2(fd, parts, count, offset, 0);
    }

    pthread_mutex_lock(&recorder.lock);
    ssize_t written = pwritev2(fd, parts, count, offset, 0);
    if (written > 0) {
        uint64_t index = recorder.controls->events;
        off_t start = offset == AT_POSITION ? lseek(fd, 0, SEEK_CUR) - written : offset;
        record(KIND_WRITE, &target, (uint64_t)start, (size_t)written);
        append_parts(parts, (size_t)written);
        if (fcntl(fd, F_GETFL) & O_DSYNC) {
            record(KIND_SYNC_WRITE, &target, index, 0);
        }
    }
    pthread_mutex_unlock(&recorder.lock);
    return written;
}

static ssize_t on_writev(int fd, const struct iovec *parts, int count)
{
    return on_pwritev(fd, parts, count, AT_POSITION);
}

static ssize_t on_pwrite(int fd, const void *bytes, size_t size, off_t offset)
{
    return on_pwritev(fd, &(struct iovec){.iov_base = (void *)bytes, .iov_len = size}, 1, offset);
}

static ssize_t on_write(int fd, const void *bytes, size_t size)
{
    return on_pwrite(fd, bytes, size, AT_POSITION);
}

static int on_ftruncate(int fd, off_t size)
{
    struct target target;
    pthread_mutex_lock(&recorder.lock);
    int result = (int)syscall(SYS_ftruncate, fd, size);
    if (result == 0 && find_open(fd, &target)) {
        record(KIND_RESIZE, &target, (uint64_t)size, 0);
    }
    pthread_mutex_unlock(&recorder.lock);
    return result;
}

static int on_posix_fallocate(int fd, off_t offset, off_t size)
{
    struct target target;
    pthread_mutex_lock(&recorder.lock);
    int cause = syscall(SYS_fallocate, fd, 0, offset, size) == 0 ? 0 : errno;
    if (cause == 0 && find_open(fd, &target)) {
        record(KIND_ALLOCATE, &target, (uint64_t)(offset + size), 0);
    }
    pthread_mutex_unlock(&recorder.lock);
    return cause;
}

/* It covers what came before its start, and counts from its end. Others run in between. */
static int sync_now(int fd)
{
    struct target target;
    uint64_t covered = recorder.controls->events;
    int result = (int)syscall(SYS_fsync, fd);
    if (result == 0 && find_open(fd, &target)) {
        if (recorder.controls->sync_us > 0) {
            usleep((useconds_t)recorder.controls->sync_us);
        }
        pthread_mutex_lock(&recorder.lock);
        record(KIND_SYNC, &target, covered, 0);
        pthread_mutex_unlock(&recorder.lock);
    }
    return result;
}

static int on_sync(int fd)
{
    struct target target;
    bool recorded = find_open(fd, &target);
    if (recorded && has_name(recorder.postponed, &target)) {
        recorder.postponed_fd = fd;
        return 0;
    }
    return recorded && has_name(recorder.skipped, &target) ? 0 : sync_now(fd);
}

/* The moment at which a reply is sent is taken here, as the test would see it too late. */
static ssize_t on_send(int fd, const void *bytes, size_t size, int flags)
{
    struct sockaddr_in peer = {0};
    socklen_t peer_size = sizeof peer;
    if (syscall(SYS_getpeername, fd, &peer, &peer_size) == 0) {
        recorder.controls->events_at_send[ntohs(peer.sin_port)] = recorder.controls->events;
    }

    int postponed_fd = atomic_exchange(&recorder.postponed_fd, NO_FD);
    if (postponed_fd != NO_FD) {
        sync_now(postponed_fd);
    }
    return syscall(SYS_sendto, fd, bytes, size, flags, NULL, 0);
}

/* The C library's headers rename and wrap these functions, so the symbols are named outright. */
#define EXPORT(function, symbol)                                                                   \
    extern __typeof__(function) exported_##symbol __asm__(#symbol)                                 \
        __attribute__((alias(#function), visibility("default")))

EXPORT(on_open, open);
EXPORT(on_open, open64);
EXPORT(on_mkdir, mkdir);
EXPORT(on_link, link);
EXPORT(on_rename, rename);
EXPORT(on_unlink, unlink);
EXPORT(on_unlinkat, unlinkat);
EXPORT(on_write, write);
EXPORT(on_writev, writev);
EXPORT(on_pwrite, pwrite);
EXPORT(on_pwrite, pwrite64);
EXPORT(on_pwritev, pwritev);
EXPORT(on_pwritev, pwritev64);
EXPORT(on_ftruncate, ftruncate);
EXPORT(on_ftruncate, ftruncate64);
EXPORT(on_posix_fallocate, posix_fallocate);
EXPORT(on_posix_fallocate, posix_fallocate64);
EXPORT(on_sync, fsync);
EXPORT(on_sync, fdatasync);
EXPORT(on_send, send);
