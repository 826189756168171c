/*
 * Preloaded into a program, this counts its writes, syncs, other file calls and allocations, and
 * fails the Nth of one kind, once or from then on. The test and the program share the file that
 * BLOCKQ_FAILURES names; tests/e2e/helpers/faults/failures.py is the other side.
 */

/* Libraries call some functions by their plain names and some with "64", so both are defined. */
#undef _FILE_OFFSET_BITS
#undef _FORTIFY_SOURCE

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <openssl/crypto.h>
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

#define EXPORTED __attribute__((visibility("default")))
#define CALLER   ((uintptr_t)__builtin_return_address(0))

/* A short write to a file that bypasses the cache must still end on a sector. */
#define SECTOR_BYTES 512

#define RUN_COUNTED_MAX 3

enum kind {
    KIND_WRITE,
    KIND_SYNC,
    KIND_FILE,
    KIND_ALLOCATION,
    KIND_OPENSSL_ALLOCATION, /* these are so many that they would crowd the others out */
    KIND_COUNT,
};

struct controls {
    _Atomic uint64_t kind;
    _Atomic uint64_t target; /* from 1; with 0 nothing fails */
    _Atomic uint64_t lasting;
    _Atomic uint64_t cause;      /* the errno */
    _Atomic uint64_t cuts_short; /* the target writes half of its bytes, and says so */
    _Atomic uint64_t failed;
    _Atomic uint64_t calls[KIND_COUNT];
    char first_path[PATH_MAX];     /* of the first call that failed */
    _Atomic uint64_t run_marks[2]; /* of the last two allocations */
    _Atomic uint64_t run_length;
};

enum verdict {
    PASS,
    CUT_SHORT,
    FAIL,
};

/* NOLINTBEGIN: a preloaded library has no other place for these. */
static struct controls *controls;
static CRYPTO_malloc_fn openssl_malloc;
static _Thread_local bool for_openssl __attribute__((tls_model("initial-exec")));
/* NOLINTEND */

/* The allocator behind this one is a sanitizer's, if there is one. dlsym() could itself allocate.
 */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
__attribute__((weak)) void *__interceptor_malloc(size_t size);
__attribute__((weak)) void *__interceptor_calloc(size_t count, size_t size);
__attribute__((weak)) void *__interceptor_realloc(void *old, size_t size);
__attribute__((weak)) void *__interceptor_memalign(size_t alignment, size_t size);

/* What a fortified program calls where its flags are not constant. */
int __open64_2(const char *file, int oflag);

__attribute__((constructor)) static void attach(void)
{
    const char *path = getenv("BLOCKQ_FAILURES");
    int fd = path == NULL ? -1 : open(path, O_RDWR | O_CLOEXEC);
    void *shared = mmap(NULL, sizeof *controls, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (shared == MAP_FAILED) {
        abort();
    }
    close(fd);
    controls = shared;
}

static bool is_allocation(uint64_t kind)
{
    return kind == KIND_ALLOCATION || kind == KIND_OPENSSL_ALLOCATION;
}

/* Counts a call. Once memory has run out for good, it has for every caller. */
static enum verdict decide(enum kind kind, const char *path)
{
    if (controls == NULL) {
        return PASS;
    }
    bool chosen = kind == controls->kind;
    bool is_related = chosen || (is_allocation(kind) && is_allocation(controls->kind));
    bool first = ++controls->calls[kind] == controls->target && chosen;
    if (!first && !(is_related && controls->lasting && controls->failed > 0)) {
        return PASS;
    }

    if (first) {
        strncpy(controls->first_path, path, sizeof controls->first_path - 1);
    }
    controls->failed++;
    errno = (int)controls->cause;
    return first && controls->cuts_short ? CUT_SHORT : FAIL;
}

/* Sockets, pipes and the log are left alone. */
static enum verdict decide_descriptor(enum kind kind, int fd)
{
    struct stat file;
    if (fd == STDERR_FILENO || fstat(fd, &file) != 0 ||
        !(S_ISREG(file.st_mode) || S_ISDIR(file.st_mode))) {
        return PASS;
    }

    char link[sizeof "/proc/self/fd/-2147483648"];
    char path[PATH_MAX] = {0};
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    syscall(SYS_readlinkat, AT_FDCWD, link, path, sizeof path - 1);
    return decide(kind, path);
}

static size_t half_of(size_t size)
{
    size_t half = (size + 1) / 2;
    return half < SECTOR_BYTES ? half : half - half % SECTOR_BYTES;
}

/* Writes at the offset, or at the file's position if that is -1. */
static ssize_t write_pieces(int fd, const struct iovec *pieces, int count, off64_t offset)
{
    enum verdict verdict = decide_descriptor(KIND_WRITE, fd);
    if (verdict == FAIL) {
        return -1;
    }
    if (verdict == CUT_SHORT) {
        struct iovec half = {.iov_base = pieces->iov_base, .iov_len = half_of(pieces->iov_len)};
        return pwritev64v2(fd, &half, 1, offset, 0);
    }

    /* A write that syncs can fail in its sync, with the bytes in the cache. */
    ssize_t written = pwritev64v2(fd, pieces, count, offset, 0);
    bool syncs = written >= 0 && (fcntl(fd, F_GETFL) & O_DSYNC) != 0;
    return syncs && decide_descriptor(KIND_SYNC, fd) != PASS ? -1 : written;
}

EXPORTED ssize_t writev(int fd, const struct iovec *iovec, int count)
{
    return write_pieces(fd, iovec, count, -1);
}

EXPORTED ssize_t pwrite64(int fd, const void *buf, size_t n, off64_t offset)
{
    return write_pieces(fd, &(struct iovec){.iov_base = (void *)buf, .iov_len = n}, 1, offset);
}

EXPORTED ssize_t pwrite(int fd, const void *buf, size_t n, off_t offset)
{
    return pwrite64(fd, buf, n, offset);
}

EXPORTED ssize_t write(int fd, const void *buf, size_t n)
{
    return pwrite64(fd, buf, n, -1);
}

EXPORTED int fsync(int fd)
{
    return decide_descriptor(KIND_SYNC, fd) != PASS ? -1 : (int)syscall(SYS_fsync, fd);
}

EXPORTED int fdatasync(int fildes)
{
    return decide_descriptor(KIND_SYNC, fildes) != PASS ? -1 : (int)syscall(SYS_fdatasync, fildes);
}

static int open_file(const char *path, int flags, mode_t mode)
{
    if (decide(KIND_FILE, path) != PASS) {
        return -1;
    }
    return (int)syscall(SYS_openat, AT_FDCWD, path, flags | O_LARGEFILE, mode);
}

EXPORTED int open(const char *file, int oflag, ...)
{
    va_list rest;
    va_start(rest, oflag);
    bool creates = (oflag & O_CREAT) != 0 || (oflag & O_TMPFILE) == O_TMPFILE;
    mode_t mode = creates ? va_arg(rest, mode_t) : 0;
    va_end(rest);
    return open_file(file, oflag, mode);
}

EXPORTED int open64(const char *file, int oflag, ...) __attribute__((alias("open")));

EXPORTED int __open64_2(const char *file, int oflag)
{
    return open_file(file, oflag, 0);
}

EXPORTED ssize_t pread64(int fd, void *buf, size_t nbytes, off64_t offset)
{
    struct iovec piece = {.iov_base = buf, .iov_len = nbytes};
    return decide_descriptor(KIND_FILE, fd) != PASS ? -1 : preadv64v2(fd, &piece, 1, offset, 0);
}

EXPORTED ssize_t pread(int fd, void *buf, size_t nbytes, off_t offset)
{
    return pread64(fd, buf, nbytes, offset);
}

EXPORTED ssize_t read(int fd, void *buf, size_t nbytes)
{
    return pread64(fd, buf, nbytes, -1);
}

EXPORTED int rename(const char *old, const char *new)
{
    return decide(KIND_FILE, old) != PASS ? -1 : renameat(AT_FDCWD, old, AT_FDCWD, new);
}

EXPORTED int unlink(const char *name)
{
    return decide(KIND_FILE, name) != PASS ? -1 : unlinkat(AT_FDCWD, name, 0);
}

EXPORTED int mkdir(const char *path, mode_t mode)
{
    return decide(KIND_FILE, path) != PASS ? -1 : mkdirat(AT_FDCWD, path, mode);
}

EXPORTED int ftruncate64(int fd, off64_t length)
{
    return decide_descriptor(KIND_FILE, fd) != PASS ? -1 : (int)syscall(SYS_ftruncate, fd, length);
}

EXPORTED int ftruncate(int fd, off_t length)
{
    return ftruncate64(fd, length);
}

EXPORTED int posix_fallocate64(int fd, off64_t offset, off64_t len)
{
    return decide_descriptor(KIND_FILE, fd) != PASS ? errno : posix_fallocate(fd, offset, len);
}

/* A large push makes one or two allocations a thousand times. Only the start of such a run counts.
 */
static bool repeats(uintptr_t caller, size_t size)
{
    uint64_t mark = caller + size;
    uint64_t last = atomic_exchange(&controls->run_marks[0], mark);
    if (atomic_exchange(&controls->run_marks[1], last) != mark && last != mark) {
        controls->run_length = 0;
    }
    return ++controls->run_length > RUN_COUNTED_MAX;
}

static bool refuses(uintptr_t caller, size_t size)
{
    if (controls == NULL || (!for_openssl && controls->failed == 0 && repeats(caller, size))) {
        return false;
    }
    return decide(for_openssl ? KIND_OPENSSL_ALLOCATION : KIND_ALLOCATION, "") != PASS;
}

EXPORTED void *malloc(size_t size)
{
    if (refuses(CALLER, size)) {
        return NULL;
    }
    return __interceptor_malloc != NULL ? __interceptor_malloc(size) : __libc_malloc(size);
}

EXPORTED void *calloc(size_t nmemb, size_t size)
{
    if (refuses(CALLER, size)) {
        return NULL;
    }
    return __interceptor_calloc != NULL ? __interceptor_calloc(nmemb, size)
                                        : __libc_calloc(nmemb, size);
}

EXPORTED void *realloc(void *ptr, size_t size)
{
    if (size > 0 && refuses(CALLER, size)) {
        return NULL;
    }
    return __interceptor_realloc != NULL ? __interceptor_realloc(ptr, size)
                                         : __libc_realloc(ptr, size);
}

EXPORTED void *aligned_alloc(size_t alignment, size_t size)
{
    if (refuses(CALLER, size)) {
        return NULL;
    }
    return __interceptor_memalign != NULL ? __interceptor_memalign(alignment, size)
                                          : __libc_memalign(alignment, size);
}

EXPORTED int posix_memalign(void **memptr, size_t alignment, size_t size)
{
    *memptr = aligned_alloc(alignment, size);
    return *memptr == NULL ? ENOMEM : 0;
}

static void *allocate_for_openssl(size_t size, const char *file, int line)
{
    for_openssl = true;
    void *memory = openssl_malloc(size, file, line);
    for_openssl = false;
    return memory;
}

/* The broker gives OpenSSL an allocator, and this marks the calls that go through it. */
EXPORTED int CRYPTO_set_mem_functions(CRYPTO_malloc_fn malloc_fn, CRYPTO_realloc_fn realloc_fn,
                                      CRYPTO_free_fn free_fn)
{
    int (*set)(CRYPTO_malloc_fn, CRYPTO_realloc_fn, CRYPTO_free_fn) = NULL;
    *(void **)&set = dlsym(RTLD_NEXT, "CRYPTO_set_mem_functions");
    openssl_malloc = malloc_fn;
    return set(allocate_for_openssl, realloc_fn, free_fn);
}
