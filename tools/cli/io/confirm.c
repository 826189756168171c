#include "tools/cli/io/confirm.h"

#include <fcntl.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "common/text.h"
#include "tools/cli/terminal/report.h"

#define ACTION_SIZE 2048
#define ANSWER_SIZE 256

/* A process can have a terminal that nobody watches, as under `docker run -t`. */
#define ANSWER_WAIT_MS 60000

/* A terminal gives one line for each read, so nothing that was typed after the answer is lost. */
static enum exit_code ask(int terminal, int wait_ms, const char *action)
{
    struct buffer shown = {0};
    text_escape(&shown, slice_of(action));
    fprintf(stderr, "Really %.*s? [y/N] ", SLICE_ARGS(buffer_slice(&shown)));
    buffer_free(&shown);

    char line[ANSWER_SIZE] = "";
    struct pollfd watch = {.fd = terminal, .events = POLLIN};
    if (poll(&watch, 1, wait_ms) <= 0 || read(terminal, line, sizeof line - 1) <= 0) {
        fputc('\n', stderr);
        return report_failure(EXIT_DECLINED, "nothing was changed; --yes needs no answer");
    }
    struct slice answer = slice_at(line, strcspn(line, "\r\n"));
    return slice_is_word(answer, "y") || slice_is_word(answer, "yes")
               ? EXIT_OK
               : report_failure(EXIT_DECLINED, "nothing was changed");
}

enum exit_code confirm(const struct invocation *call, const char *format, ...)
{
    if (option_given(call, "yes")) {
        return EXIT_OK;
    }
    char action[ACTION_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(action, sizeof action, format, arguments);
    va_end(arguments);

    if (!isatty(STDIN_FILENO) || !isatty(STDERR_FILENO)) {
        return report_failure(EXIT_DECLINED, "there is no terminal to ask on; add --yes to %s",
                              action);
    }
    return ask(STDIN_FILENO, -1, action);
}

bool confirm_has_terminal(void)
{
    if (!isatty(STDERR_FILENO) || (fcntl(STDERR_FILENO, F_GETFL) & O_ACCMODE) != O_RDWR) {
        return false;
    }

    /* A terminal that does not control this process has no foreground process group to report. */
    pid_t foreground = tcgetpgrp(STDERR_FILENO);
    return foreground < 0 || foreground == getpgrp();
}

enum exit_code confirm_at_terminal(const char *format, ...)
{
    char action[ACTION_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(action, sizeof action, format, arguments);
    va_end(arguments);
    return ask(STDERR_FILENO, ANSWER_WAIT_MS, action);
}
