/* The signals that the master acts on, as a descriptor for its poll loop. */
#ifndef TOOLS_CLI_WORK_SIGNALS_H
#define TOOLS_CLI_WORK_SIGNALS_H

#include <signal.h>

#include "common/status.h"

struct signals {
    int fd;
    sigset_t previous_mask;
};

/* Takes over SIGCHLD, and SIGINT, SIGTERM and SIGHUP unless they are ignored, as under nohup. */
enum status signals_open(struct signals *signals, struct error *error);

void signals_close(struct signals *signals);

/* The next one that has arrived, or 0. */
int signals_next(const struct signals *signals);

#endif
