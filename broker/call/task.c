#include "broker/call/task.h"

#include <assert.h>
#include <stdlib.h>

void *task_state(struct task *task, size_t size, task_destructor destroy)
{
    if (task->state == NULL) {
        task->state = calloc(2, size);
        task->state_size = size;
        task->destroy = destroy;
    }
    assert(task->state_size == size && task->destroy == destroy);
    return task->state;
}

void task_keep_step(struct task *task, uint64_t done)
{
    if (task->state != NULL) {
        memcpy((char *)task->state + task->state_size, task->state, task->state_size);
    }
    task->done = done;
    buffer_free(&task->pause_memo);
}

void task_undo_step(struct task *task)
{
    if (task->state != NULL) {
        memcpy(task->state, (char *)task->state + task->state_size, task->state_size);
    }
}

void task_end(struct task *task)
{
    if (task->state != NULL && task->destroy != NULL) {
        task->destroy(task->state);
    }
    free(task->state);
    buffer_free(&task->pause_memo);
    *task = (struct task){0};
}
