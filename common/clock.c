#include "common/clock.h"

#include <time.h>

#define NS_PER_US 1000

static uint64_t read_us(clockid_t clock)
{
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * US_PER_SECOND + (uint64_t)now.tv_nsec / NS_PER_US;
}

uint64_t clock_wall_us(void)
{
    return read_us(CLOCK_REALTIME);
}

uint64_t clock_uptime_us(void)
{
    return read_us(CLOCK_BOOTTIME);
}

uint64_t clock_uptime_ms(void)
{
    return clock_uptime_us() / US_PER_MS;
}
