/* Deadlines, waking another thread, and starting a background thread. */
#ifndef CLIENT_HANDLE_WAITING_H
#define CLIENT_HANDLE_WAITING_H

#include <pthread.h>

#include "client/handle/failure.h"

/* A deadline is a reading of clock_uptime_ms, or this. */
#define DEADLINE_NEVER UINT64_MAX

/* Gives DEADLINE_NEVER for BLOCKQ_FOREVER. */
uint64_t deadline_after(uint64_t start_ms, uint64_t duration_ms);

/* The time that is left, as poll takes it. */
int deadline_timeout(uint64_t deadline_ms);

/* Ends another thread's wait. A signal is kept until a wait takes it. */
struct wakeup {
    int fd;
};

/* A wakeup that failed to open can still be closed. */
bool wakeup_open(struct wakeup *wakeup);
void wakeup_close(struct wakeup *wakeup);

/* Safe in a signal handler. */
void wakeup_signal(const struct wakeup *wakeup);

/*
 * Waits for a signal, for `watch` unless that is NULL, or for the deadline. It may return early.
 * Returns how many signals it took.
 */
uint64_t wakeup_wait(const struct wakeup *wakeup, const struct pollfd *watch, uint64_t deadline_ms);

/* The thread blocks all signals, so that they keep going to the program's own threads. */
blockq_status background_start(pthread_t *thread, void *(*run)(void *), void *argument,
                               struct failure *failure);

#endif
