/*
 * The stop signals: SIGINT, SIGTERM and SIGHUP. One that was ignored at the start, as under nohup,
 * stays ignored. A command that must shut down cleanly takes them in one of three ways:
 *
 *   stop_catch_signals   sets a flag, which the command checks between its steps
 *   watchdog_start       does the same, and a thread interrupts a library call that is blocked
 *   signal_fd_open       delivers them to a poll loop, which decides for itself
 */
#ifndef TOOLS_CLI_TERMINAL_STOP_H
#define TOOLS_CLI_TERMINAL_STOP_H

#include <poll.h>
#include <pthread.h>
#include <signal.h>

#include "client/blockq.h"
#include "common/status.h"
#include "tools/cli/terminal/exit_code.h"

/* After a stop, how long a silent broker is waited for, and how often a watchdog checks on that. */
#define STOP_GRACE_MS 4000
#define STOP_CHECK_MS 250

/* Signals this close to the first count as one: `timeout` signals a process, and then its group. */
#define STOP_REPEAT_MS 200

/*
 * The kernel does not deliver uncaught signals to process 1, such as a container's command. After
 * this they end it like any other process.
 */
void stop_allow_signals(void);

/*
 * From now on a stop signal only makes stop_requested true, and interrupts the system call under
 * way. The same signal again, after STOP_REPEAT_MS, ends the process.
 */
void stop_catch_signals(void);

bool stop_requested(void);

/* Whether a stop was requested at least this long ago. Safe from any thread. */
bool stop_is_overdue(uint64_t grace_ms);

/* 128 plus the signal's number, as shells report it. */
enum exit_code stop_exit_code(void);

/* Reports "stopped by a signal", and returns stop_exit_code. */
enum exit_code stop_report(void);

/* poll(), except that it fails with EINTR after a stop, even one that came just before the call. */
int stop_poll(struct pollfd *fds, nfds_t count, int timeout_ms);

/* From now on this other signal, such as SIGWINCH, also ends a stop_poll that is under way. */
void stop_poll_wakes_on(int number);

/* A thread that calls `tick` at intervals. Set the first three. It must not move while it runs. */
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

/* The library does not return on a signal, so this interrupts whichever handles are set. */
struct watchdog {
    blockq_client *client;
    blockq_reader *reader;
    blockq_writer *writer;
    uint64_t grace_ms; /* how long after a stop; 0 is at the next check */
    struct ticker ticker;
};

/* It catches the stop signals. A failure is reported, and needs no watchdog_stop. */
enum exit_code watchdog_start(struct watchdog *watchdog);
void watchdog_stop(struct watchdog *watchdog);

/* The stop signals and SIGCHLD, which are blocked while it is open, as a descriptor to poll. */
struct signal_fd {
    int fd;
    sigset_t previous_mask;
};

enum status signal_fd_open(struct signal_fd *signals, struct error *error);
void signal_fd_close(struct signal_fd *signals);

/* The next signal that has arrived, or 0. */
int signal_fd_next(const struct signal_fd *signals);

#endif
