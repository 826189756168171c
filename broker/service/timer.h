/* Small conveniences around libevent's events. */
#ifndef BROKER_SERVICE_TIMER_H
#define BROKER_SERVICE_TIMER_H

#include <event2/event.h>
#include <stdint.h>

#include "common/clock.h"

static inline void timer_start_us(struct event *timer, uint64_t delay_us)
{
    struct timeval delay = {
        .tv_sec = (time_t)(delay_us / US_PER_SECOND),
        .tv_usec = (suseconds_t)(delay_us % US_PER_SECOND),
    };
    evtimer_add(timer, &delay);
}

static inline void timer_start_ms(struct event *timer, uint64_t delay_ms)
{
    timer_start_us(timer, delay_ms * US_PER_MS);
}

/* Frees an event that may never have been made. */
static inline void event_drop(struct event *event)
{
    if (event != NULL) {
        event_free(event);
    }
}

#endif
