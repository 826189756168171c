#include "client/handle/waiting.h"

#include <errno.h>
#include <limits.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/thread.h"

uint64_t deadline_after(uint64_t start_ms, uint64_t duration_ms)
{
    return duration_ms > DEADLINE_NEVER - start_ms ? DEADLINE_NEVER : start_ms + duration_ms;
}

int deadline_timeout(uint64_t deadline_ms)
{
    if (deadline_ms == DEADLINE_NEVER) {
        return -1;
    }
    uint64_t now_ms = clock_uptime_ms();
    return deadline_ms <= now_ms ? 0 : (int)smaller(deadline_ms - now_ms, INT_MAX);
}

bool wakeup_open(struct wakeup *wakeup)
{
    wakeup->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return wakeup->fd >= 0;
}

void wakeup_close(struct wakeup *wakeup)
{
    if (wakeup->fd >= 0) {
        close(wakeup->fd);
    }
}

void wakeup_signal(const struct wakeup *wakeup)
{
    int interrupted_errno = errno;
    eventfd_write(wakeup->fd, 1);
    errno = interrupted_errno;
}

uint64_t wakeup_wait(const struct wakeup *wakeup, const struct pollfd *watch, uint64_t deadline_ms)
{
    struct pollfd watches[] = {{.fd = wakeup->fd, .events = POLLIN}, {.fd = -1}};
    if (watch != NULL) {
        watches[1] = *watch;
    }

    eventfd_t signals = 0;
    if (poll(watches, COUNT_OF(watches), deadline_timeout(deadline_ms)) > 0 &&
        watches[0].revents != 0) {
        eventfd_read(wakeup->fd, &signals);
    }
    return signals;
}

blockq_status background_start(pthread_t *thread, void *(*run)(void *), void *argument,
                               struct failure *failure)
{
    int cause = masked_thread_create(thread, run, argument);
    if (cause != 0) {
        return failure_set(failure, BLOCKQ_NOMEMORY, "cannot start a thread: %s", strerror(cause));
    }
    return BLOCKQ_OK;
}
