#include "tools/cli/work/child.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/units.h"

#define NEVER UINT64_MAX

static void close_input(struct child *child)
{
    if (child->input_fd >= 0) {
        close(child->input_fd);
        child->input_fd = -1;
    }
    buffer_free(&child->input);
}

static void feed(struct child *child)
{
    struct slice rest = slice_after(buffer_slice(&child->input), child->input_sent);
    ssize_t count = rest.size == 0 ? 0 : write(child->input_fd, rest.data, rest.size);
    if (count > 0) {
        child->input_sent += (size_t)count;
    }

    /* A command need not read its input: only its exit status counts. */
    bool refused = count < 0 && errno != EAGAIN && errno != EINTR;
    if (refused || child->input_sent == child->input.size) {
        close_input(child);
    }
}

enum status child_start(struct child *child, struct launch *launch, struct error *error)
{
    struct process process;
    enum status status = spawn_process(launch->arguments, launch->environment, &process, error);
    if (status != STATUS_OK) {
        buffer_free(&launch->input);
        return status;
    }

    *launch->guarded = process.pid;
    *child = (struct child){
        .pid = process.pid,
        .guarded = launch->guarded,
        .input_fd = process.pipes[STDIN_FILENO],
        .input = launch->input,
        .output = {.fd = process.pipes[STDOUT_FILENO],
                   .sink = launch->console->output,
                   .writer = child},
        .errors = {.fd = process.pipes[STDERR_FILENO],
                   .sink = launch->console->errors,
                   .writer = child,
                   .is_errors = true},
        .timeout_ms = launch->timeout_ms,
        .advanced_at_ms = clock_uptime_ms(),
        .kill_at_ms = NEVER,
    };
    feed(child);
    return STATUS_OK;
}

/* Until it is reaped the child keeps its id taken, so the kill cannot hit a stranger's group. */
static void reap(struct child *child)
{
    kill(-child->pid, SIGKILL);
    *child->guarded = 0;
    waitpid(child->pid, NULL, 0);
    child->pid = 0;
}

void child_free(struct child *child)
{
    if (child->pid != 0) {
        reap(child);
    }
    close_input(child);
    relay_free(&child->output);
    relay_free(&child->errors);
}

void child_watch(const struct child *child, struct pollfd watches[CHILD_WATCHES])
{
    watches[STDIN_FILENO] = (struct pollfd){.fd = child->input_fd, .events = POLLOUT};
    watches[STDOUT_FILENO] = relay_watch(&child->output);
    watches[STDERR_FILENO] = relay_watch(&child->errors);
}

void child_check_exit(struct child *child, uint64_t now_ms)
{
    siginfo_t info = {0};
    if (child->exited || waitid(P_PID, (id_t)child->pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 ||
        info.si_pid == 0) {
        return;
    }

    child->exited = true;
    if (info.si_code == CLD_EXITED) {
        child->exit_status = info.si_status;
    } else {
        child->exit_signal = info.si_status;
    }
    if (child->stop == CHILD_NOT_STOPPED) {
        child->kill_at_ms = now_ms + CHILD_LINGER_MS;
    }
}

static void stop(struct child *child, enum child_stop why, uint64_t now_ms)
{
    if (child->stop == CHILD_NOT_STOPPED && !child->exited) {
        child->stop = why;
        child->kill_at_ms = now_ms + CHILD_STOP_GRACE_MS;
        kill(-child->pid, SIGTERM);
        kill(-child->pid, SIGCONT);
    }
}

void child_cancel(struct child *child, uint64_t now_ms)
{
    stop(child, CHILD_CANCELLED, now_ms);
}

static void transfer(struct child *child, const struct pollfd watches[CHILD_WATCHES])
{
    if (watches[STDIN_FILENO].revents != 0) {
        feed(child);
    }
    if (watches[STDOUT_FILENO].revents != 0) {
        relay_read(&child->output);
    }
    if (watches[STDERR_FILENO].revents != 0) {
        relay_read(&child->errors);
    }
}

/* A slow reader of the master's output must not turn good records into failures. */
static void count_time(struct child *child, uint64_t now_ms)
{
    uint64_t passed_ms = now_ms - smaller(child->advanced_at_ms, now_ms);
    child->advanced_at_ms += passed_ms;
    if (!relay_is_held_up(&child->output) && !relay_is_held_up(&child->errors)) {
        child->used_ms += passed_ms;
    } else if (child->exited && child->stop == CHILD_NOT_STOPPED) {
        child->kill_at_ms += passed_ms;
    }
}

static bool ended_well(const struct child *child)
{
    return child->stop == CHILD_NOT_STOPPED && child->exit_status == 0 && child->exit_signal == 0;
}

static void supervise(struct child *child, uint64_t now_ms)
{
    if (child->timeout_ms != 0 && child->used_ms >= child->timeout_ms) {
        stop(child, CHILD_TIMED_OUT, now_ms);
    }

    bool overdue = now_ms >= child->kill_at_ms;
    bool silent = child->output.fd < 0 && child->errors.fd < 0;
    if (child->exited && (silent || overdue)) {
        reap(child);
        close_input(child);
        /* A line that was cut short must not spoil the next child's first line. */
        relay_end(&child->output, !ended_well(child));
        relay_end(&child->errors, true);
    } else if (overdue) {
        kill(-child->pid, SIGKILL);
    }
}

static enum child_outcome outcome_of(const struct child *child)
{
    if (!relay_is_empty(&child->output) || !relay_is_empty(&child->errors)) {
        return CHILD_BUSY;
    }
    if (!ended_well(child)) {
        return child->stop == CHILD_CANCELLED ? CHILD_INTERRUPTED : CHILD_FAILED;
    }

    const struct sink *sink = child->output.sink;
    if (sink->written >= child->output.mark) {
        return CHILD_SUCCEEDED;
    }
    return sink->failure == 0 ? CHILD_BUSY : CHILD_INTERRUPTED;
}

enum child_outcome child_advance(struct child *child, const struct pollfd watches[CHILD_WATCHES],
                                 uint64_t now_ms)
{
    if (child->pid != 0) {
        count_time(child, now_ms);
        transfer(child, watches);
        supervise(child, now_ms);
    }

    relay_forward(&child->output);
    relay_forward(&child->errors);
    return outcome_of(child);
}

struct child_failure child_failure(const struct child *child)
{
    struct child_failure failure;
    if (child->stop == CHILD_TIMED_OUT) {
        snprintf(failure.text, sizeof failure.text, "timed out after %s",
                 units_duration(child->timeout_ms).text);
    } else if (child->exit_signal != 0) {
        snprintf(failure.text, sizeof failure.text, "killed by signal %d (%s)", child->exit_signal,
                 strsignal(child->exit_signal));
    } else {
        snprintf(failure.text, sizeof failure.text, "exit status %d", child->exit_status);
    }
    return failure;
}
