/* Starts a program directly, never through a shell, with a pipe on each standard stream. */
#ifndef TOOLS_CLI_WORK_SPAWN_H
#define TOOLS_CLI_WORK_SPAWN_H

#include <sys/types.h>

#include "common/status.h"

#define STREAM_COUNT 3

struct process {
    pid_t pid;               /* also the id of its process group */
    int pipes[STREAM_COUNT]; /* the master's ends, non-blocking, by the child's descriptor */
};

/* Fails if the program is not an executable file, at that path or in PATH. */
enum status spawn_check(const char *program, struct error *error);

/*
 * The process gets a session of its own: it can be ended with all its descendants, Ctrl-C does not
 * reach it, and a password prompt fails instead of hanging. TOOBIG means that the arguments do not
 * fit.
 */
enum status spawn_process(char *const *arguments, char *const *environment, struct process *process,
                          struct error *error);

#endif
