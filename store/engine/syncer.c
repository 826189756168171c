#include "store/engine/syncer.h"

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* The two semaphores hand the fields below them back and forth. */
struct syncer {
    pthread_t thread;
    int done_fd;
    sem_t started;
    sem_t finished;

    struct journal *journal;
    struct group group;
    bool stopping;
    enum status status;
    struct error error;
};

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0 && errno == EINTR) {
    }
}

static void *run(void *argument)
{
    struct syncer *syncer = argument;
    for (wait_for(&syncer->started); !syncer->stopping; wait_for(&syncer->started)) {
        syncer->status = journal_append(syncer->journal, &syncer->group, &syncer->error);
        sem_post(&syncer->finished);
        eventfd_write(syncer->done_fd, 1);
    }
    return NULL;
}

/* Signals are for the program's own thread. */
static int start_thread(struct syncer *syncer)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int result = pthread_create(&syncer->thread, NULL, run, syncer);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return result;
}

static void release(struct syncer *syncer)
{
    if (syncer->done_fd >= 0) {
        close(syncer->done_fd);
    }
    sem_destroy(&syncer->finished);
    sem_destroy(&syncer->started);
    free(syncer);
}

enum status syncer_open(struct journal *journal, struct syncer **opened, struct error *error)
{
    struct syncer *syncer = calloc(1, sizeof *syncer);
    if (syncer == NULL) {
        return error_no_memory(error);
    }
    syncer->journal = journal;
    sem_init(&syncer->started, 0, 0);
    sem_init(&syncer->finished, 0, 0);

    syncer->done_fd = eventfd(0, EFD_CLOEXEC);
    int cause = syncer->done_fd < 0 ? errno : start_thread(syncer);
    if (cause != 0) {
        release(syncer);
        errno = cause;
        return error_system(error, "cannot start the journal's thread");
    }

    *opened = syncer;
    return STATUS_OK;
}

void syncer_close(struct syncer *syncer)
{
    if (syncer == NULL) {
        return;
    }
    syncer->stopping = true;
    sem_post(&syncer->started);
    pthread_join(syncer->thread, NULL);
    release(syncer);
}

void syncer_start(struct syncer *syncer, const struct group *group)
{
    syncer->group = *group;
    sem_post(&syncer->started);
}

int syncer_fd(const struct syncer *syncer)
{
    return syncer->done_fd;
}

enum status syncer_finish(struct syncer *syncer, struct error *error)
{
    eventfd_t count = 0;
    while (eventfd_read(syncer->done_fd, &count) != 0 && errno == EINTR) {
    }
    wait_for(&syncer->finished);

    if (syncer->status != STATUS_OK) {
        *error = syncer->error;
    }
    return syncer->status;
}
