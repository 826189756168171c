#include "tools/cli/frame/stop.h"

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/slice.h"

#define NS_PER_MS 1000000L

static const int STOP_SIGNALS[] = {SIGINT, SIGTERM, SIGHUP};

static atomic_int caught_signal;
static atomic_ullong caught_at_ms;

static void end_by_signal(int number)
{
    sigset_t own;
    sigemptyset(&own);
    sigaddset(&own, number);
    signal(number, SIG_DFL);
    pthread_sigmask(SIG_UNBLOCK, &own, NULL);
    raise(number);

    /* Only process 1 gets here. */
    _exit(EXIT_SIGNAL_BASE + number);
}

static void note_signal(int number)
{
    uint64_t now_ms = clock_uptime_ms();
    if (caught_signal != 0 && now_ms < caught_at_ms + STOP_REPEAT_MS) {
        return;
    }
    if (caught_signal == number) {
        end_by_signal(number);
    }
    caught_at_ms = now_ms;
    caught_signal = number;
}

static void handle_signals(void (*handler)(int number))
{
    struct sigaction action = {.sa_handler = handler};
    for (size_t i = 0; i < COUNT_OF(STOP_SIGNALS); i++) {
        struct sigaction before;
        if (sigaction(STOP_SIGNALS[i], NULL, &before) == 0 && before.sa_handler != SIG_IGN) {
            sigaction(STOP_SIGNALS[i], &action, NULL);
        }
    }
}

void stop_allow_signals(void)
{
    if (getpid() == 1) {
        handle_signals(end_by_signal);
    }
}

void stop_catch_signals(void)
{
    handle_signals(note_signal);
}

bool stop_requested(void)
{
    return caught_signal != 0;
}

bool stop_is_overdue(uint64_t grace_ms)
{
    return stop_requested() && clock_uptime_ms() >= caught_at_ms + grace_ms;
}

enum exit_code stop_exit_code(void)
{
    return (enum exit_code)(EXIT_SIGNAL_BASE + caught_signal);
}

int stop_poll(struct pollfd *fds, nfds_t count, int timeout_ms)
{
    sigset_t stops;
    sigemptyset(&stops);
    for (size_t i = 0; i < COUNT_OF(STOP_SIGNALS); i++) {
        sigaddset(&stops, STOP_SIGNALS[i]);
    }
    struct timespec timeout = {
        .tv_sec = timeout_ms / (int)MS_PER_SECOND,
        .tv_nsec = timeout_ms % (int)MS_PER_SECOND * NS_PER_MS,
    };

    /* The signals are held back between the check and the wait, and ppoll lets them in. */
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &stops, &before);
    int ready = -1;
    errno = EINTR;
    if (!stop_requested()) {
        ready = ppoll(fds, count, timeout_ms < 0 ? NULL : &timeout, &before);
    }
    int cause = errno;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    errno = cause;
    return ready;
}
