#include "tools/cli/frame/progress.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/clock.h"

#define FIRST_DELAY_MS  500
#define INTERVAL_MS     200
#define LINE_SIZE       256
#define DEFAULT_COLUMNS 80
#define ERASE_LINE      "\r\033[K"

/* A job in the background must not draw over the shell's prompt. */
static bool may_draw(void)
{
    const char *terminal = getenv("TERM");
    bool is_dumb = terminal != NULL && strcmp(terminal, "dumb") == 0;
    pid_t foreground = tcgetpgrp(STDERR_FILENO);
    return isatty(STDERR_FILENO) && !is_dumb && (foreground < 0 || foreground == getpgrp());
}

static int terminal_columns(void)
{
    struct winsize size = {0};
    bool known = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0;
    return known ? size.ws_col : DEFAULT_COLUMNS;
}

struct progress progress_start(void)
{
    return (struct progress){
        .enabled = isatty(STDERR_FILENO),
        .due_ms = clock_uptime_ms() + FIRST_DELAY_MS,
    };
}

bool progress_due(struct progress *progress)
{
    if (!progress->enabled || clock_uptime_ms() < progress->due_ms) {
        return false;
    }
    progress->due_ms = clock_uptime_ms() + INTERVAL_MS;
    return true;
}

void progress_show(const char *format, ...)
{
    char text[LINE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    if (may_draw()) {
        fprintf(stderr, ERASE_LINE "%.*s", terminal_columns() - 1, text);
    }
}

void progress_erase(void)
{
    if (may_draw()) {
        fputs(ERASE_LINE, stderr);
    }
}
