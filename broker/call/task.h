/*
 * A task is work that runs in steps, with other clients served in between. Its code is simply
 * called again for each step, and finds its place in a struct of its own, which the task holds.
 *
 * A command's task lasts for one request. Each step is one change, and what a step wrote to the
 * state counts only if its change succeeds. HTTP routes and snapshot scans keep their state in a
 * task too, but never roll it back.
 */
#ifndef BROKER_CALL_TASK_H
#define BROKER_CALL_TASK_H

#include <stdint.h>

#include "common/buffer.h"

/* Releases what a state refers to. */
typedef void (*task_destructor)(void *state);

/* A zeroed one has not begun. */
struct task {
    void *state; /* or NULL; a copy as of the last good step follows it in memory */
    size_t state_size;
    task_destructor destroy; /* or NULL */

    uint64_t done;            /* the items that the good steps have dealt with */
    struct buffer pause_memo; /* for change_allow_pause */
};

/* The task's state, which is zeroed at the first step. NULL if there is no memory. */
void *task_state(struct task *task, size_t size, task_destructor destroy);

/* One of these ends each step of a command: it has succeeded, or was undone and will run again. */
void task_keep_step(struct task *task, uint64_t done);
void task_undo_step(struct task *task);

/* Leaves a zeroed one. */
void task_end(struct task *task);

#endif
