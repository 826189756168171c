#include "tools/cli/terminal/report.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text.h"

/* Room for two paths and a broker's message. */
#define LINE_SIZE 10240

__attribute__((format(printf, 3, 0))) static void
print_escaped(FILE *out, const char *prefix, const char *format, va_list arguments)
{
    char text[LINE_SIZE];
    vsnprintf(text, sizeof text, format, arguments);

    struct buffer line = {0};
    text_escape(&line, slice_of(text));
    struct slice shown = line.failed ? slice_of("out of memory") : buffer_slice(&line);
    fprintf(out, "%s%.*s\n", prefix, (int)shown.size, shown.size > 0 ? shown.data : "");
    buffer_free(&line);
}

__attribute__((format(printf, 1, 0))) static void print_note(const char *format, va_list arguments)
{
    /* Where both streams go to one place, results and notes keep their order. */
    fflush(stdout);
    progress_erase();
    print_escaped(stderr, "blockq: ", format, arguments);
}

void report_line(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_escaped(stdout, "", format, arguments);
    va_end(arguments);
}

enum exit_code report_bytes(const char *text, struct slice bytes)
{
    struct buffer line = {0};
    text_escape(&line, slice_of(text));
    text_escape(&line, bytes);
    buffer_append(&line, "\n", 1);
    enum exit_code code = line.failed ? report_no_memory() : EXIT_OK;
    if (code == EXIT_OK) {
        fwrite(line.data, 1, line.size, stdout);
    }
    buffer_free(&line);
    return code;
}

void report_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_note(format, arguments);
    va_end(arguments);
}

enum exit_code report_failure(enum exit_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_note(format, arguments);
    va_end(arguments);
    return code;
}

enum exit_code report_no_memory(void)
{
    return report_failure(EXIT_FAILED, "out of memory");
}

static enum exit_code exit_code_for(enum status status)
{
    switch (status) {
    case STATUS_INVALID:
    case STATUS_TOOBIG:
        return EXIT_USAGE;
    case STATUS_NOTFOUND:
        return EXIT_NOT_FOUND;
    case STATUS_CONFLICT:
        return EXIT_CONFLICT;
    case STATUS_CORRUPT:
    case STATUS_STALE:
        return EXIT_STORAGE;
    default:
        return EXIT_LOCAL_IO;
    }
}

enum exit_code local_check(enum status status, const struct error *error)
{
    return status == STATUS_OK ? EXIT_OK
                               : report_failure(exit_code_for(status), "%s", error->message);
}

/* ---- The progress line ----------------------------------------------------------------------- */

#define FIRST_DELAY_MS     500
#define INTERVAL_MS        200
#define PROGRESS_LINE_SIZE 256
#define DEFAULT_COLUMNS    80
#define ERASE_LINE         "\r\033[K"

/* A process in the background must not draw over the shell's prompt. */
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
    char text[PROGRESS_LINE_SIZE];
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
