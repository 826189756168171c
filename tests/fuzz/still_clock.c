/*
 * The clocks of a fuzz target stand still, so that an input does the same every time, and commit
 * times are small numbers that a search can guess. The linker puts these in place of the real ones.
 */
#include "common/clock.h"

#define WALL_US   100
#define UPTIME_US US_PER_SECOND

uint64_t __wrap_clock_wall_us(void);
uint64_t __wrap_clock_uptime_us(void);
uint64_t __wrap_clock_uptime_ms(void);

uint64_t __wrap_clock_wall_us(void)
{
    return WALL_US;
}

uint64_t __wrap_clock_uptime_us(void)
{
    return UPTIME_US;
}

uint64_t __wrap_clock_uptime_ms(void)
{
    return UPTIME_US / US_PER_MS;
}
