#include "tools/cli/confirm.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "common/text.h"
#include "tools/cli/report.h"

#define ACTION_SIZE 2048
#define ANSWER_SIZE 256

static bool ask(const char *action)
{
    struct buffer shown = {0};
    text_escape(&shown, slice_of(action));
    fprintf(stderr, "Really %.*s? [y/N] ", SLICE_ARGS(buffer_slice(&shown)));
    buffer_free(&shown);

    char line[ANSWER_SIZE];
    if (fgets(line, sizeof line, stdin) == NULL) {
        fputc('\n', stderr);
        return false;
    }
    struct slice answer = slice_at(line, strcspn(line, "\r\n"));
    return slice_is_word(answer, "y") || slice_is_word(answer, "yes");
}

enum exit_code confirm(const char *format, ...)
{
    char action[ACTION_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(action, sizeof action, format, arguments);
    va_end(arguments);

    if (!isatty(STDIN_FILENO) || !isatty(STDERR_FILENO)) {
        return report_failure(EXIT_DECLINED, "there is no terminal to ask on; add --yes to %s",
                              action);
    }
    return ask(action) ? EXIT_OK : report_failure(EXIT_DECLINED, "nothing was changed");
}
