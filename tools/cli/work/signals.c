#include "tools/cli/work/signals.h"

#include <sys/signalfd.h>
#include <unistd.h>

static const int STOP_SIGNALS[] = {SIGINT, SIGTERM, SIGHUP};

static bool is_ignored(int number)
{
    struct sigaction action;
    return sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN;
}

enum status signals_open(struct signals *signals, struct error *error)
{
    /* If it were inherited as ignored, the kernel would throw exit statuses away. */
    signal(SIGCHLD, SIG_DFL);

    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGCHLD);
    for (size_t i = 0; i < COUNT_OF(STOP_SIGNALS); i++) {
        if (!is_ignored(STOP_SIGNALS[i])) {
            sigaddset(&wanted, STOP_SIGNALS[i]);
        }
    }

    signals->fd = signalfd(-1, &wanted, SFD_NONBLOCK | SFD_CLOEXEC);
    if (signals->fd < 0) {
        return error_system(error, "cannot watch for signals");
    }
    sigprocmask(SIG_BLOCK, &wanted, &signals->previous_mask);
    return STATUS_OK;
}

void signals_close(struct signals *signals)
{
    close(signals->fd);
    sigprocmask(SIG_SETMASK, &signals->previous_mask, NULL);
}

int signals_next(const struct signals *signals)
{
    struct signalfd_siginfo info;
    return read(signals->fd, &info, sizeof info) == (ssize_t)sizeof info ? (int)info.ssi_signo : 0;
}
