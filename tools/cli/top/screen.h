/* The whole terminal on standard output, drawn a frame at a time, and its keyboard. */
#ifndef TOOLS_CLI_TOP_SCREEN_H
#define TOOLS_CLI_TOP_SCREEN_H

#include <termios.h>

#include "common/buffer.h"

#define KEY_NONE 0

struct screen {
    bool has_keyboard;
    struct termios modes_before;
    size_t width; /* these three are the present frame's */
    size_t height;
    size_t lines;
};

/* Whether standard output is a terminal that can be drawn on. */
bool screen_is_possible(void);

/* Until screen_close, Ctrl-C is a key like any other. */
void screen_open(struct screen *screen);
void screen_close(const struct screen *screen);

/* Measures the window, and starts at its top. */
void screen_begin(struct screen *screen);

/* Shows what fits of the text, escaped, and empties it. */
void screen_line(struct screen *screen, struct buffer *text, bool inverse);

void screen_end(const struct screen *screen);

/* Waits for a key. Gives KEY_NONE after the time, on a stop, or when the window changes. */
char screen_wait(struct screen *screen, uint64_t wait_ms);

#endif
