/* Where the children's output and the master's own messages go. */
#ifndef TOOLS_CLI_WORK_CONSOLE_H
#define TOOLS_CLI_WORK_CONSOLE_H

#include "tools/cli/work/sink.h"

#define CONSOLE_WATCHES 2

/* It points into itself, so it must not be moved once open. */
struct console {
    struct sink *output;
    struct sink *errors; /* the same sink if both are one terminal, pipe or file */
    struct sink sinks[CONSOLE_WATCHES];
    struct buffer notes; /* waiting for a child to end its line */
};

void console_open(struct console *console);
void console_close(struct console *console);

/* One line on standard error. It is escaped, so it may quote what a child wrote. */
void console_note(struct console *console, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Replaces the progress line, unless that would disturb other output or have to wait. */
void console_show_progress(struct console *console, const char *text);

/* Gives up on each stream whose reader has not taken all that was queued. */
void console_abandon(struct console *console);

void console_watch(const struct console *console, struct pollfd watches[CONSOLE_WATCHES]);
void console_flush(struct console *console);

bool console_is_congested(const struct console *console);
bool console_is_flushed(const struct console *console);

#endif
