#include "tools/cli/frame/ticker.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "common/masked_thread.h"
#include "common/slice.h"
#include "tools/cli/frame/report.h"

static void *tick_until_stopped(void *argument)
{
    const struct ticker *ticker = argument;
    struct pollfd stop = {.fd = ticker->stop_fd, .events = POLLIN};
    while (poll(&stop, 1, (int)smaller(ticker->interval_ms, INT_MAX)) <= 0) {
        ticker->tick(ticker->context);
    }
    return NULL;
}

enum exit_code ticker_start(struct ticker *ticker)
{
    ticker->stop_fd = eventfd(0, EFD_CLOEXEC);
    if (ticker->stop_fd < 0) {
        return report_failure(EXIT_FAILED, "cannot start a thread: %s", strerror(errno));
    }

    int cause = masked_thread_create(&ticker->thread, tick_until_stopped, ticker);
    if (cause != 0) {
        close(ticker->stop_fd);
        return report_failure(EXIT_FAILED, "cannot start a thread: %s", strerror(cause));
    }
    return EXIT_OK;
}

void ticker_stop(struct ticker *ticker)
{
    eventfd_write(ticker->stop_fd, 1);
    pthread_join(ticker->thread, NULL);
    close(ticker->stop_fd);
}
