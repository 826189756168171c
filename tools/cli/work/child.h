/*
 * One run of the command: feeds it, relays its output, and ends it when it must. Nothing here
 * waits; the master polls the watches and calls child_advance.
 */
#ifndef TOOLS_CLI_WORK_CHILD_H
#define TOOLS_CLI_WORK_CHILD_H

#include "tools/cli/work/console.h"
#include "tools/cli/work/relay.h"
#include "tools/cli/work/spawn.h"

#define CHILD_WATCHES STREAM_COUNT

/* From SIGTERM to SIGKILL. */
#define CHILD_STOP_GRACE_MS 5000

/* How long descendants may go on writing after the command itself has exited. */
#define CHILD_LINGER_MS 1000

enum child_outcome {
    CHILD_BUSY,
    CHILD_SUCCEEDED,   /* it exited 0, and all of its output is written */
    CHILD_FAILED,      /* it exited otherwise, was killed, or ran out of time */
    CHILD_INTERRUPTED, /* through no fault of its record */
};

enum child_stop {
    CHILD_NOT_STOPPED,
    CHILD_TIMED_OUT,
    CHILD_CANCELLED,
};

/* What a child is started with. */
struct launch {
    char *const *arguments;
    char *const *environment;
    struct buffer input; /* the child takes this over, even if it cannot start */
    uint64_t timeout_ms; /* 0 is none */
    struct console *console;
    volatile pid_t *guarded; /* the guard's entry for this child */
};

/* Its address names it to the sinks, so it must not be moved while it runs. */
struct child {
    pid_t pid; /* 0 once reaped */
    volatile pid_t *guarded;

    int input_fd;
    struct buffer input;
    size_t input_sent;
    struct relay output;
    struct relay errors;

    uint64_t timeout_ms;
    uint64_t used_ms; /* not counting waits for the master's reader */
    uint64_t advanced_at_ms;
    uint64_t kill_at_ms;
    enum child_stop stop;

    bool exited;
    int exit_status;
    int exit_signal;
};

/* TOOBIG means that the arguments do not fit. After a failure there is nothing to free. */
enum status child_start(struct child *child, struct launch *launch, struct error *error);

/* Kills the child if it still runs. */
void child_free(struct child *child);

void child_watch(const struct child *child, struct pollfd watches[CHILD_WATCHES]);

/* Call after SIGCHLD. */
void child_check_exit(struct child *child, uint64_t now_ms);

enum child_outcome child_advance(struct child *child, const struct pollfd watches[CHILD_WATCHES],
                                 uint64_t now_ms);

/* Sends its process group SIGTERM, and SIGKILL after the grace. */
void child_cancel(struct child *child, uint64_t now_ms);

#define CHILD_FAILURE_SIZE 96

struct child_failure {
    char text[CHILD_FAILURE_SIZE];
};

/* How a failed child ended, such as "exit status 3". */
struct child_failure child_failure(const struct child *child);

#endif
