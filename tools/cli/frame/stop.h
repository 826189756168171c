/* Lets long work end in good order on SIGINT, SIGTERM or SIGHUP. */
#ifndef TOOLS_CLI_FRAME_STOP_H
#define TOOLS_CLI_FRAME_STOP_H

#include <poll.h>
#include <stdbool.h>
#include <stdint.h>

#include "tools/cli/frame/exit_code.h"

/* After a stop, how long a silent broker is waited for, and how often a ticker checks on that. */
#define STOP_GRACE_MS 4000
#define STOP_CHECK_MS 250

/* Signals this close to the first count as one: `timeout` signals a process, and then its group. */
#define STOP_REPEAT_MS 200

/*
 * The kernel spares process 1, such as a container's command, the signals that it does not catch.
 * After this they end it like any other.
 */
void stop_allow_signals(void);

/*
 * From now on these signals only make stop_requested true, and interrupt the system call under
 * way. The same signal again, after STOP_REPEAT_MS, ends the process. One that was ignored (nohup)
 * stays so.
 */
void stop_catch_signals(void);

bool stop_requested(void);

/* Whether a stop was requested at least this long ago. Safe from any thread. */
bool stop_is_overdue(uint64_t grace_ms);

/* 128 plus the signal's number, as shells report it. */
enum exit_code stop_exit_code(void);

/* poll(), except that it fails with EINTR after a stop, even one that came just before the call. */
int stop_poll(struct pollfd *fds, nfds_t count, int timeout_ms);

#endif
