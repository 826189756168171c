/* Lets a stop signal end a wait for the broker, which the library would otherwise sit out. */
#ifndef TOOLS_CLI_FRAME_WATCHDOG_H
#define TOOLS_CLI_FRAME_WATCHDOG_H

#include "tools/cli/frame/ticker.h"

/*
 * Catches the stop signals, and calls `check` with the handle a few times a second, to interrupt it
 * once that is due. End it with ticker_stop. A failure is reported, and needs no ticker_stop.
 */
enum exit_code watchdog_start(struct ticker *watchdog, void (*check)(void *handle), void *handle);

#endif
