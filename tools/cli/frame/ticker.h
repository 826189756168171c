/* Calls a function now and then on a thread of its own, while the main thread may be blocked. */
#ifndef TOOLS_CLI_FRAME_TICKER_H
#define TOOLS_CLI_FRAME_TICKER_H

#include <pthread.h>
#include <stdint.h>

#include "tools/cli/frame/exit_code.h"

/* Set the first three. It must stay in place while it runs. */
struct ticker {
    uint64_t interval_ms;
    void (*tick)(void *context);
    void *context;
    int stop_fd;
    pthread_t thread;
};

/* The first tick comes after one interval. A failure is reported, and needs no ticker_stop. */
enum exit_code ticker_start(struct ticker *ticker);

/* Waits for a tick that is under way. */
void ticker_stop(struct ticker *ticker);

#endif
