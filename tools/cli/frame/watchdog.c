#include "tools/cli/frame/watchdog.h"

#include "tools/cli/frame/stop.h"

enum exit_code watchdog_start(struct ticker *watchdog, void (*check)(void *handle), void *handle)
{
    *watchdog = (struct ticker){.interval_ms = STOP_CHECK_MS, .tick = check, .context = handle};
    stop_catch_signals();
    return ticker_start(watchdog);
}
