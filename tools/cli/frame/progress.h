/* One line on standard error that long work keeps up to date, if that is a terminal. */
#ifndef TOOLS_CLI_FRAME_PROGRESS_H
#define TOOLS_CLI_FRAME_PROGRESS_H

#include <stdbool.h>
#include <stdint.h>

struct progress {
    bool enabled;
    uint64_t due_ms;
};

/* Nothing is due at first, so that short work shows no line. */
struct progress progress_start(void);

/* True a few times a second, and never without a terminal. Ask before gathering figures. */
bool progress_due(struct progress *progress);

/* Replaces the line. The text is cut to the terminal's width, and must not be a user's. */
void progress_show(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Removes the line, if there is one. Call it before printing a result. */
void progress_erase(void);

#endif
