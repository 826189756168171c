#include "common/thread.h"

#include <errno.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

int masked_thread_create(pthread_t *thread, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    sigdelset(&all, SIGSEGV);
    sigdelset(&all, SIGBUS);
    sigdelset(&all, SIGFPE);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int cause = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return cause;
}

/* The two semaphores hand the fields below them back and forth. */
struct thread {
    pthread_t id;
    int done_fd;
    sem_t started;
    sem_t finished;

    thread_job job; /* NULL ends the thread */
    void *context;
};

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0 && errno == EINTR) {
    }
}

static void *run(void *argument)
{
    struct thread *thread = argument;
    for (wait_for(&thread->started); thread->job != NULL; wait_for(&thread->started)) {
        thread->job(thread->context);
        sem_post(&thread->finished);
        eventfd_write(thread->done_fd, 1);
    }
    return NULL;
}

static void release(struct thread *thread)
{
    if (thread->done_fd >= 0) {
        close(thread->done_fd);
    }
    sem_destroy(&thread->finished);
    sem_destroy(&thread->started);
    free(thread);
}

enum status thread_open(struct thread **opened, struct error *error)
{
    struct thread *thread = calloc(1, sizeof *thread);
    if (thread == NULL) {
        return error_no_memory(error);
    }
    sem_init(&thread->started, 0, 0);
    sem_init(&thread->finished, 0, 0);

    thread->done_fd = eventfd(0, EFD_CLOEXEC);
    int cause = thread->done_fd < 0 ? errno : masked_thread_create(&thread->id, run, thread);
    if (cause != 0) {
        release(thread);
        errno = cause;
        return error_system(error, "cannot start a thread");
    }

    *opened = thread;
    return STATUS_OK;
}

void thread_close(struct thread *thread)
{
    if (thread == NULL) {
        return;
    }
    thread_start(thread, NULL, NULL);
    pthread_join(thread->id, NULL);
    release(thread);
}

void thread_start(struct thread *thread, thread_job job, void *context)
{
    thread->job = job;
    thread->context = context;
    sem_post(&thread->started);
}

int thread_fd(const struct thread *thread)
{
    return thread->done_fd;
}

bool thread_is_done(struct thread *thread)
{
    int count = 0;
    return sem_getvalue(&thread->finished, &count) == 0 && count > 0;
}

void thread_finish(struct thread *thread)
{
    eventfd_t count = 0;
    while (eventfd_read(thread->done_fd, &count) != 0 && errno == EINTR) {
    }
    wait_for(&thread->finished);
}
