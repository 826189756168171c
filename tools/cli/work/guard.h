/*
 * A small process that kills the children if the master dies without doing so, as after SIGKILL.
 * They would otherwise run on beside the pool that takes over their records. PR_SET_PDEATHSIG is
 * not enough: it would end a shell, but not the programs that the shell started.
 */
#ifndef TOOLS_CLI_WORK_GUARD_H
#define TOOLS_CLI_WORK_GUARD_H

#include <stddef.h>
#include <sys/types.h>

#include "common/status.h"

struct guard {
    pid_t pid;
    int lifeline;           /* a pipe that only the master holds open */
    volatile pid_t *groups; /* shared with the guard: the process group in each slot, or 0 */
    size_t slot_count;
};

/* It forks, so call it before starting a thread. */
enum status guard_start(struct guard *guard, size_t slot_count, struct error *error);

/* Call for a process that was reaped elsewhere, in case it is the guard. */
void guard_forget(struct guard *guard, pid_t reaped);

/* Kills the groups that are still listed. A zeroed guard is left alone. */
void guard_stop(struct guard *guard);

#endif
