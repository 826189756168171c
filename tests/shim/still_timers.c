/*
 * Preloaded into a broker, this stops the clock of its event loop. No timed checkpoint comes then,
 * so a test can fill the journal to its end at any pace.
 */
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

__attribute__((visibility("default"))) int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
    if (clock_id != CLOCK_MONOTONIC && clock_id != CLOCK_MONOTONIC_COARSE) {
        return (int)syscall(SYS_clock_gettime, clock_id, tp);
    }
    *tp = (struct timespec){.tv_sec = 1};
    return 0;
}
