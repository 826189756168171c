#include "tools/cli/work/guard.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define GUARD_NAME "blockq-guard"

/* With its own session and name, it is spared by a kill aimed at the master's group or name. */
static _Noreturn void keep_guard(const struct guard *guard, int lifeline)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    setsid();
    prctl(PR_SET_NAME, GUARD_NAME);

    /* A copy of the master's connection or output would keep its peer from seeing it close. */
    dup2(lifeline, STDIN_FILENO);
    closefrom(STDIN_FILENO + 1);

    /* Nothing is ever written: the read returns when the master has gone. */
    char byte;
    while (read(STDIN_FILENO, &byte, 1) < 0 && errno == EINTR) {
    }

    for (size_t slot = 0; slot < guard->slot_count; slot++) {
        pid_t group = guard->groups[slot];
        if (group > 0) {
            kill(-group, SIGKILL);
        }
    }
    _exit(EXIT_SUCCESS);
}

static enum status fork_guard(struct guard *guard, struct error *error)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0) {
        return error_system(error, "cannot make a pipe");
    }

    pid_t pid = fork();
    if (pid == 0) {
        keep_guard(guard, ends[0]);
    }

    enum status status = pid < 0 ? error_system(error, "cannot start a process") : STATUS_OK;
    close(ends[0]);
    if (status != STATUS_OK) {
        close(ends[1]);
        return status;
    }

    guard->pid = pid;
    guard->lifeline = ends[1];
    return STATUS_OK;
}

enum status guard_start(struct guard *guard, size_t slot_count, struct error *error)
{
    void *groups = mmap(NULL, slot_count * sizeof(pid_t), PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (groups == MAP_FAILED) {
        return error_no_memory(error);
    }

    *guard = (struct guard){.groups = groups, .slot_count = slot_count};
    return fork_guard(guard, error);
}

void guard_forget(struct guard *guard, pid_t reaped)
{
    if (guard->pid == reaped) {
        close(guard->lifeline);
        guard->pid = 0;
    }
}

void guard_stop(struct guard *guard)
{
    if (guard->pid > 0) {
        close(guard->lifeline);
        waitpid(guard->pid, NULL, 0);
    }
    if (guard->groups != NULL) {
        munmap((void *)guard->groups, guard->slot_count * sizeof(pid_t));
    }
    *guard = (struct guard){0};
}
