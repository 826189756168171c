#include "tools/cli/top/screen.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/text.h"
#include "tools/cli/frame/stop.h"

/* The alternate screen, with no cursor and no wrapping. */
#define ENTER "\033[?1049h\033[?25l\033[?7l"
#define LEAVE "\033[?7h\033[?25h\033[?1049l"

#define GO_TO_LINE  "\033[%zu;1H"
#define ERASE_LINE  "\033[K"
#define ERASE_BELOW "\033[J"
#define INVERSE     "\033[7m"
#define PLAIN       "\033[m"

/* For a terminal that does not tell its size. */
#define DEFAULT_WIDTH  80
#define DEFAULT_HEIGHT 24

/* No character before this one takes two cells. */
#define FIRST_WIDE_CHARACTER 0x1100

bool screen_is_possible(void)
{
    const char *kind = getenv("TERM");
    return isatty(STDOUT_FILENO) && kind != NULL && strcmp(kind, "dumb") != 0;
}

void screen_open(struct screen *screen)
{
    *screen = (struct screen){0};
    screen->has_keyboard = tcgetattr(STDIN_FILENO, &screen->modes_before) == 0;
    if (screen->has_keyboard) {
        struct termios modes = screen->modes_before;
        modes.c_lflag &= ~(tcflag_t)(ICANON | ECHO | ISIG);
        modes.c_cc[VMIN] = 1;
        modes.c_cc[VTIME] = 0;
        tcsetattr(STDIN_FILENO, TCSANOW, &modes);
    }
    stop_poll_wakes_on(SIGWINCH);
    fputs(ENTER, stdout);
}

void screen_close(const struct screen *screen)
{
    fputs(LEAVE, stdout);
    fflush(stdout);
    if (screen->has_keyboard) {
        tcsetattr(STDIN_FILENO, TCSAFLUSH, &screen->modes_before);
    }
}

void screen_begin(struct screen *screen)
{
    struct winsize size = {0};
    ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
    screen->width = size.ws_col > 0 ? size.ws_col : DEFAULT_WIDTH;
    screen->height = size.ws_row > 0 ? size.ws_row : DEFAULT_HEIGHT;
    screen->lines = 0;
}

/* Errs on the short side, as only the terminal knows which characters are wide. */
static struct slice clip_to_cells(struct slice text, size_t cells)
{
    size_t size = 0;
    for (size_t used = 0; size < text.size;) {
        uint32_t character = 0;
        size_t length = text_decode(slice_after(text, size), &character);
        used += character < FIRST_WIDE_CHARACTER ? 1 : 2;
        if (length == 0 || used > cells) {
            break;
        }
        size += length;
    }
    return slice_at(text.data, size);
}

void screen_line(struct screen *screen, struct buffer *text, bool inverse)
{
    struct buffer escaped = {0};
    text_escape(&escaped, buffer_slice(text));
    struct slice shown = clip_to_cells(buffer_slice(&escaped), screen->width);

    if (screen->lines < screen->height) {
        screen->lines++;
        printf(GO_TO_LINE ERASE_LINE "%s%-*.*s" PLAIN, screen->lines, inverse ? INVERSE : "",
               inverse ? (int)screen->width : 0, (int)shown.size, shown.size > 0 ? shown.data : "");
    }
    buffer_free(&escaped);
    buffer_truncate(text, 0);
}

void screen_end(const struct screen *screen)
{
    if (screen->lines < screen->height) {
        printf(GO_TO_LINE ERASE_BELOW, screen->lines + 1);
    }
    fflush(stdout);
}

char screen_wait(struct screen *screen, uint64_t wait_ms)
{
    struct pollfd keyboard = {.fd = screen->has_keyboard ? STDIN_FILENO : -1, .events = POLLIN};
    char key = KEY_NONE;
    if (stop_poll(&keyboard, 1, (int)smaller(wait_ms, INT_MAX)) > 0 &&
        read(STDIN_FILENO, &key, 1) != 1) {
        /* The terminal has hung up, and would be readable for ever. */
        screen->has_keyboard = false;
    }
    return key;
}
