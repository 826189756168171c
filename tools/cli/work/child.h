/*
 * One child process. Nothing here blocks: the supervisor polls the watches, and calls
 * child_advance.
 *
 *   running    it gets its input, and its output is passed on
 *   stopping   only after a timeout or a cancel: its process group has had SIGTERM, and gets
 *              SIGKILL after CHILD_STOP_GRACE_MS
 *   exited     its status is known, but its descendants may write for CHILD_LINGER_MS more
 *   reaped     its process group is killed, and the rest of its output is being passed on
 *
 * The outcome is CHILD_BUSY until the last of these is complete.
 */
#ifndef TOOLS_CLI_WORK_CHILD_H
#define TOOLS_CLI_WORK_CHILD_H

#include <sys/types.h>

#include "common/status.h"
#include "tools/cli/work/output.h"

/* One for each standard stream, indexed by the child's descriptor. */
#define CHILD_WATCHES 3

#define CHILD_STOP_GRACE_MS 5000
#define CHILD_LINGER_MS     1000

enum child_outcome {
    CHILD_BUSY,
    CHILD_SUCCEEDED,   /* it exited 0, and all of its output is written */
    CHILD_FAILED,      /* it exited otherwise, was killed, or timed out */
    CHILD_INTERRUPTED, /* it was cancelled, or its output was lost: its record has not failed */
};

enum child_stop {
    CHILD_NOT_STOPPED,
    CHILD_TIMED_OUT,
    CHILD_CANCELLED,
    CHILD_WROTE_TOO_MUCH,
};

/* What a child is started with. */
struct child_spec {
    char *const *arguments;
    char *const *environment;
    struct buffer input; /* child_start takes this, even if it fails */
    uint64_t timeout_ms; /* 0 is none */
    struct output *output;
    bool collects; /* its standard output is kept for child_output, and not passed on */
    volatile pid_t *guard_entry; /* tells the guard process which process group to kill */
};

/* Its address identifies it to the output streams, so it must not be moved while it runs. */
struct child {
    pid_t pid; /* also the id of its process group; 0 once reaped */
    volatile pid_t *guard_entry;

    int input_fd;
    struct buffer input;
    size_t input_sent;
    struct child_pipe out;
    struct child_pipe err;

    uint64_t timeout_ms;
    uint64_t used_ms; /* not counting the time for which our own reader held it up */
    uint64_t advanced_at_ms;
    uint64_t kill_at_ms;
    enum child_stop stop;

    bool exited;
    int exit_status;
    int exit_signal;
};

/* Fails if the program is not an executable file, at that path or in PATH. */
enum status child_check_program(const char *program, struct error *error);

/*
 * Starts the program directly, never through a shell, and in a session of its own: it can be killed
 * with all its descendants, Ctrl-C does not reach it, and a password prompt fails instead of
 * hanging. TOOBIG means that the arguments do not fit. After a failure there is nothing to free.
 */
enum status child_start(struct child *child, struct child_spec *spec, struct error *error);

/* Kills the child if it still runs. */
void child_free(struct child *child);

void child_watch(const struct child *child, struct pollfd watches[CHILD_WATCHES]);

/* Call after SIGCHLD. */
void child_check_exit(struct child *child, uint64_t now_ms);

enum child_outcome child_advance(struct child *child, const struct pollfd watches[CHILD_WATCHES],
                                 uint64_t now_ms);

void child_cancel(struct child *child, uint64_t now_ms);

/* Of a child that is done: the status with which it exited by itself, or -1. */
int child_exit_status(const struct child *child);

/* What was collected of its standard output. */
struct slice child_output(const struct child *child);

#define CHILD_FAILURE_SIZE 96

struct child_failure {
    char text[CHILD_FAILURE_SIZE];
};

/* How a failed child ended, such as "exit status 3". */
struct child_failure child_failure(const struct child *child);

#endif
