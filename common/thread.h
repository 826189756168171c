/* Starting threads, and a thread that does one job at a time for an event loop. */
#ifndef COMMON_THREAD_H
#define COMMON_THREAD_H

#include <pthread.h>

#include "common/status.h"

/* The thread takes no signal but those of its own faults. Returns 0 or an errno. */
int masked_thread_create(pthread_t *thread, void *(*run)(void *), void *argument);

struct thread;

/* From its start until thread_finish, a job has its context to itself. */
typedef void (*thread_job)(void *context);

enum status thread_open(struct thread **opened, struct error *error);

/* It must have no job. NULL is allowed. */
void thread_close(struct thread *thread);

void thread_start(struct thread *thread, thread_job job, void *context);

/* It turns readable when the job is done. */
int thread_fd(const struct thread *thread);

/* Whether it has a job that is done, so that thread_finish would not wait. */
bool thread_is_done(struct thread *thread);

/* Waits until the job is done. */
void thread_finish(struct thread *thread);

#endif
