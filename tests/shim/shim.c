/*
 * Preloaded into a broker, this lets a test set its clocks and hold, fail or die at its syncs. The
 * test and the broker share the file that BLOCKQ_SHIM names; tests/e2e/helpers/shim.py is the
 * other side.
 */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define EXPORTED __attribute__((visibility("default")))

#define US_PER_SECOND 1000000
#define NS_PER_US     1000
#define POLL_US       1000

enum sync_mode {
    SYNC_NORMAL,
    SYNC_HOLD,
    SYNC_FAIL_ONCE,
    SYNC_HOLD_TABLES, /* those of LMDB's files alone */
};

/* A clock that is 0 runs as the machine's does. */
struct controls {
    _Atomic uint64_t wall_us;
    _Atomic uint64_t uptime_us;
    _Atomic uint64_t sync_mode;
    _Atomic uint64_t syncs_begun;
    _Atomic uint64_t fatal_sync;
    _Atomic uint64_t moves_certificates;
    _Atomic uint64_t holds;
};

static struct controls *controls; /* NOLINT: a preloaded library has no other place for it */

__attribute__((constructor)) static void attach(void)
{
    const char *path = getenv("BLOCKQ_SHIM");
    int fd = path == NULL ? -1 : open(path, O_RDWR | O_CLOEXEC);
    void *shared = mmap(NULL, sizeof *controls, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (shared == MAP_FAILED) {
        abort();
    }
    controls = shared;
    close(fd);
}

static uint64_t set_time_us(clockid_t clock)
{
    if (controls == NULL || (clock != CLOCK_REALTIME && clock != CLOCK_BOOTTIME)) {
        return 0;
    }
    return clock == CLOCK_REALTIME ? controls->wall_us : controls->uptime_us;
}

EXPORTED int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    uint64_t time_us = set_time_us(clock_id);
    if (time_us == 0) {
        return (int)syscall(SYS_clock_gettime, clock_id, tp);
    }
    tp->tv_sec = (time_t)(time_us / US_PER_SECOND);
    tp->tv_nsec = (long)(time_us % US_PER_SECOND * NS_PER_US);
    return 0;
}

/* OpenSSL dates and checks certificates by this one, so it moves only for tests that ask. */
EXPORTED time_t time(time_t *timer)
{
    struct timespec now = {0};
    if (controls != NULL && controls->moves_certificates != 0) {
        clock_gettime(CLOCK_REALTIME, &now);
    } else {
        syscall(SYS_clock_gettime, CLOCK_REALTIME, &now);
    }
    if (timer != NULL) {
        *timer = now.tv_sec;
    }
    return now.tv_sec;
}

static bool is_of_tables(int fd)
{
    char link[sizeof "/proc/self/fd/-2147483648"];
    char path[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    return readlink(link, path, sizeof path - 1) > 0 && strstr(path, "/store.") != NULL;
}

EXPORTED int fdatasync(int fildes)
{
    if (++controls->syncs_begun == controls->fatal_sync) {
        raise(SIGKILL);
    }
    while (controls->sync_mode == SYNC_HOLD ||
           (controls->sync_mode == SYNC_HOLD_TABLES && is_of_tables(fildes))) {
        controls->holds++;
        usleep(POLL_US);
    }
    if (controls->sync_mode == SYNC_FAIL_ONCE) {
        controls->sync_mode = SYNC_NORMAL;
        errno = EIO;
        return -1;
    }
    return (int)syscall(SYS_fdatasync, fildes);
}
