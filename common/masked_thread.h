/* A thread that blocks all signals, so that they keep going to the program's own threads. */
#ifndef COMMON_MASKED_THREAD_H
#define COMMON_MASKED_THREAD_H

#include <pthread.h>

/* Returns 0, or an errno value. */
int masked_thread_create(pthread_t *thread, void *(*run)(void *), void *argument);

#endif
