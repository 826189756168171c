#include "tools/cli/frame/report.h"

#include <stdarg.h>
#include <stdio.h>

#include "common/text.h"
#include "tools/cli/frame/progress.h"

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

__attribute__((format(printf, 1, 0))) static void print_remark(const char *format,
                                                               va_list arguments)
{
    /* Where both streams go to one place, results and remarks keep their order. */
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

void report_note(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_remark(format, arguments);
    va_end(arguments);
}

enum exit_code report_failure(enum exit_code code, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    print_remark(format, arguments);
    va_end(arguments);
    return code;
}

enum exit_code report_no_memory(void)
{
    return report_failure(EXIT_FAILED, "out of memory");
}
