/* SIGHUP asks for a reload. Outside the event loop it is held back, or it would end the broker. */
#ifndef BROKER_HANGUP_H
#define BROKER_HANGUP_H

#include <signal.h>
#include <stdbool.h>

/* One that came while it was held is delivered when it is let through. */
static inline void hangup_hold(bool held)
{
    sigset_t hangup;
    sigemptyset(&hangup);
    sigaddset(&hangup, SIGHUP);
    pthread_sigmask(held ? SIG_BLOCK : SIG_UNBLOCK, &hangup, NULL);
}

#endif
