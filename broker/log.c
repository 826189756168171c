#include "broker/log.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "common/buffer.h"
#include "common/clock.h"
#include "common/disk.h"
#include "common/text.h"

struct timestamp {
    char text[sizeof "2000-01-01T00:00:00.000Z"];
};

const char *log_level_name(enum log_level level)
{
    static const char *const NAMES[] = {
        [LOG_LEVEL_ERROR] = "error",
        [LOG_LEVEL_WARN] = "warn",
        [LOG_LEVEL_INFO] = "info",
        [LOG_LEVEL_DEBUG] = "debug",
    };
    return NAMES[level];
}

static struct timestamp timestamp_now(void)
{
    uint64_t now_ms = clock_wall_us() / US_PER_MS;
    time_t seconds = (time_t)(now_ms / MS_PER_SECOND);
    struct tm fields = {0};
    gmtime_r(&seconds, &fields);

    struct timestamp now = {0};
    size_t used = strftime(now.text, sizeof now.text, "%Y-%m-%dT%H:%M:%S", &fields);
    snprintf(now.text + used, sizeof now.text - used, ".%03" PRIu64 "Z", now_ms % MS_PER_SECOND);
    return now;
}

static int append_json_piece(const char *piece, size_t size, void *line)
{
    buffer_append(line, piece, size);
    return 0;
}

static void append_json(struct buffer *line, enum log_level level, struct slice message)
{
    json_t *object = json_pack("{s:s, s:s, s:s%}", "time", timestamp_now().text, "level",
                               log_level_name(level), "message", message.data, message.size);
    if (object == NULL || json_dump_callback(object, append_json_piece, line, JSON_COMPACT) != 0) {
        line->failed = true;
    }
    json_decref(object);
}

/* The message must be escaped: that keeps it on one line, and makes it valid UTF-8 for JSON. */
static void write_line(const struct log *log, enum log_level level, struct slice message)
{
    struct buffer line = {0};
    if (log->format == LOG_FORMAT_JSON) {
        append_json(&line, level, message);
    } else {
        buffer_format(&line, "%s %-5s %.*s", timestamp_now().text, log_level_name(level),
                      SLICE_ARGS(message));
    }
    buffer_append(&line, "\n", 1);

    if (!line.failed) {
        disk_write(STDERR_FILENO, buffer_slice(&line));
    }
    buffer_free(&line);
}

__attribute__((format(printf, 4, 0))) static void write_event(const struct log *log,
                                                              enum log_level level,
                                                              uint64_t dropped, const char *format,
                                                              va_list arguments)
{
    if (level > log->level) {
        return;
    }
    int callers_errno = errno;

    char text[LOG_MESSAGE_SIZE];
    vsnprintf(text, sizeof text, format, arguments);

    struct buffer message = {0};
    text_escape(&message, slice_of(text));
    if (dropped > 0) {
        buffer_format(&message, " (%" PRIu64 " more like this were dropped)", dropped);
    }
    if (!message.failed && message.size > 0) {
        write_line(log, level, buffer_slice(&message));
    }
    buffer_free(&message);
    errno = callers_errno;
}

void log_error(const struct log *log, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_event(log, LOG_LEVEL_ERROR, 0, format, arguments);
    va_end(arguments);
}

void log_warn(const struct log *log, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_event(log, LOG_LEVEL_WARN, 0, format, arguments);
    va_end(arguments);
}

void log_info(const struct log *log, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_event(log, LOG_LEVEL_INFO, 0, format, arguments);
    va_end(arguments);
}

void log_debug(const struct log *log, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_event(log, LOG_LEVEL_DEBUG, 0, format, arguments);
    va_end(arguments);
}

void log_limited(const struct log *log, struct log_limit *limit, const char *format, ...)
{
    uint64_t now_ms = clock_uptime_ms();
    if (now_ms >= limit->period_end_ms) {
        limit->period_end_ms = now_ms + LOG_LIMIT_PERIOD_MS;
        limit->written = 0;
    }
    if (limit->written == LOG_LIMIT_LINES) {
        limit->dropped++;
        return;
    }

    va_list arguments;
    va_start(arguments, format);
    write_event(log, LOG_LEVEL_WARN, limit->dropped, format, arguments);
    va_end(arguments);

    limit->written++;
    limit->dropped = 0;
}
