#include "tools/cli/work/console.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/status.h"
#include "common/text.h"
#include "tools/cli/frame/progress.h"

/* Past this, messages are dropped until the reader takes some. */
#define NOTES_BYTES_MAX MIB

void console_open(struct console *console)
{
    struct stat output;
    struct stat errors;
    bool shared = fstat(STDOUT_FILENO, &output) == 0 && fstat(STDERR_FILENO, &errors) == 0 &&
                  errors.st_dev == output.st_dev && errors.st_ino == output.st_ino;
    *console = (struct console){
        .sinks = {sink_on(STDOUT_FILENO), sink_on(STDERR_FILENO)},
        .output = &console->sinks[0],
        .errors = &console->sinks[shared ? 0 : 1],
    };
}

void console_close(struct console *console)
{
    for (size_t i = 0; i < COUNT_OF(console->sinks); i++) {
        sink_free(&console->sinks[i]);
    }
    buffer_free(&console->notes);
}

static void forward_notes(struct console *console)
{
    if (console->notes.size > 0 && sink_accepts(console->errors, console)) {
        if (console->errors->mid_line) {
            sink_append(console->errors, slice_of("\n"));
        }
        sink_append(console->errors, buffer_slice(&console->notes));
        buffer_truncate(&console->notes, 0);
    }
}

void console_note(struct console *console, const char *format, ...)
{
    if (console->notes.size >= NOTES_BYTES_MAX) {
        return;
    }

    char text[2 * ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    buffer_format(&console->notes, "blockq: ");
    text_escape(&console->notes, slice_of(text));
    buffer_format(&console->notes, "\n");
    forward_notes(console);
}

void console_show_progress(struct console *console, const char *text)
{
    struct sink *sink = console->errors;
    if (sink->queue.size == 0 && !sink->mid_line && sink_is_writable(sink)) {
        progress_show("%s", text);
        sink->has_progress = true;
    }
}

void console_abandon(struct console *console)
{
    for (size_t i = 0; i < COUNT_OF(console->sinks); i++) {
        if (console->sinks[i].queue.size > 0) {
            console->sinks[i].failure = ECANCELED;
        }
    }
}

void console_watch(const struct console *console, struct pollfd watches[CONSOLE_WATCHES])
{
    for (size_t i = 0; i < CONSOLE_WATCHES; i++) {
        watches[i] = sink_watch(&console->sinks[i]);
    }
}

void console_flush(struct console *console)
{
    forward_notes(console);
    for (size_t i = 0; i < COUNT_OF(console->sinks); i++) {
        sink_flush(&console->sinks[i]);
    }
}

bool console_is_congested(const struct console *console)
{
    return console->output->congested || console->errors->congested;
}

bool console_is_flushed(const struct console *console)
{
    return console->notes.size == 0 && console->output->queue.size == 0 &&
           console->errors->queue.size == 0;
}
