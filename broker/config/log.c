#include "broker/config/log.h"

#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <semaphore.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/text.h"
#include "common/thread.h"

#define FLUSH_POLL_MS 10

/* In JSON one byte can become five: \\xNN. The frame is all of a line but its message. */
#define ESCAPED_BYTES_MAX 5
#define FRAME_BYTES_MAX   256

/* Not a buffer, because the log must be able to say that memory has run out. */
struct log_line {
    size_t size;
    char text[LOG_MESSAGE_SIZE * ESCAPED_BYTES_MAX + FRAME_BYTES_MAX];
};

struct timestamp {
    char text[sizeof "2000-01-01T00:00:00.000Z"];
};

/* Lines that standard error could not take at once wait in a ring, for a thread to write them. */
struct output {
    pthread_mutex_t lock; /* recursive, as the handler of a fatal signal logs too */
    sem_t queued;         /* counts the lines in the ring */
    bool has_thread;
    bool is_failing; /* the thread's last write failed, so a report would be lost too */
    bool is_torn;    /* a write failed inside a line */
    enum log_format format;
    uint64_t dropped; /* lines, since the log last said so */
    size_t first;
    atomic_size_t size; /* with the line that the thread is writing */
};

/* NOLINTBEGIN: a process has one standard error. */
static char ring[LOG_BUFFER_BYTES];
static struct output output = {.lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP};
/* NOLINTEND */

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

static void append(struct log_line *line, struct slice text)
{
    memcpy(line->text + line->size, text.data, text.size);
    line->size += text.size;
}

/* Escaping keeps a message on one line, and leaves JSON only quotes and backslashes to escape. */
static void append_message(struct log_line *line, enum log_format format, struct slice message)
{
    char escape[TEXT_ESCAPE_SIZE];
    while (message.size > 0) {
        struct slice shown = text_take_escaped(&message, escape);
        if (format == LOG_FORMAT_JSON && (shown.data[0] == '"' || shown.data[0] == '\\')) {
            append(line, slice_of("\\"));
        }
        append(line, shown);
    }
}

static void format_line(struct log_line *line, enum log_format format, enum log_level level,
                        const char *message, uint64_t dropped)
{
    bool json = format == LOG_FORMAT_JSON;
    line->size =
        (size_t)snprintf(line->text, sizeof line->text,
                         json ? "{\"time\":\"%s\",\"level\":\"%s\",\"message\":\"" : "%s %-5s ",
                         timestamp_now().text, log_level_name(level));
    append_message(line, format, slice_of(message));
    if (dropped > 0) {
        line->size += (size_t)snprintf(line->text + line->size, sizeof line->text - line->size,
                                       " (%" PRIu64 " more like this were dropped)", dropped);
    }
    append(line, slice_of(json ? "\"}\n" : "\n"));
}

/* Waits for the reader, even where another process has made the descriptor non-blocking. */
static size_t write_blocking(struct slice text)
{
    size_t done = 0;
    while (done < text.size) {
        ssize_t written = write(STDERR_FILENO, text.data + done, text.size - done);
        if (written > 0) {
            done += (size_t)written;
        } else if (written < 0 && (errno == EAGAIN || errno == EINTR)) {
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        } else {
            break;
        }
    }
    return done;
}

/* O_NONBLOCK would also hold for every other process that shares the pipe or the terminal. */
static size_t write_nonblocking(struct slice text)
{
    struct iovec piece = {.iov_base = (void *)text.data, .iov_len = text.size};
    ssize_t written = pwritev2(STDERR_FILENO, &piece, 1, -1, RWF_NOWAIT);
    return written > 0 ? (size_t)written : 0;
}

/* Whether all of it was written. */
static bool note_written(struct slice text, size_t written)
{
    if (written > 0) {
        output.is_torn = text.data[written - 1] != '\n';
    }
    return written == text.size;
}

/* False if the line is lost. */
static bool put(struct slice line)
{
    if (!output.has_thread) {
        return note_written(line, write_blocking(line));
    }
    if (output.size == 0 && !output.is_failing) {
        line = slice_after(line, write_nonblocking(line));
    }
    if (line.size > sizeof ring - output.size) {
        return false;
    }

    size_t end = output.first + output.size;
    for (size_t i = 0; i < line.size; i++) {
        ring[(end + i) % sizeof ring] = line.data[i];
    }
    if (line.size > 0) {
        output.size += line.size;
        sem_post(&output.queued);
    }
    return true;
}

/* False if the next line must be dropped too. */
static bool report_dropped(void)
{
    if (output.dropped == 0 || output.is_failing) {
        return true;
    }
    /* Until the ring is half empty, reports would take what little room each write makes. */
    if (output.size > sizeof ring / 2 || (output.is_torn && !put(slice_of("\n")))) {
        return false;
    }
    output.is_torn = false;

    char message[FRAME_BYTES_MAX];
    struct log_line line;
    snprintf(message, sizeof message,
             "the log dropped %" PRIu64 " lines, as standard error did not take them",
             output.dropped);
    format_line(&line, output.format, LOG_LEVEL_WARN, message, 0);
    if (!put(slice_at(line.text, line.size))) {
        return false;
    }
    output.dropped = 0;
    return true;
}

static void *write_queued(void *unused)
{
    for (;;) {
        while (sem_wait(&output.queued) != 0) {
        }
        struct log_line line = {0};
        do {
            line.text[line.size] = ring[(output.first + line.size) % sizeof ring];
        } while (line.text[line.size++] != '\n');
        struct slice text = slice_at(line.text, line.size);
        size_t written = write_blocking(text);

        pthread_mutex_lock(&output.lock);
        output.is_failing = !note_written(text, written);
        if (output.is_failing) {
            output.dropped++;
        } else {
            report_dropped();
        }
        output.first = (output.first + line.size) % sizeof ring;
        output.size -= line.size;
        pthread_mutex_unlock(&output.lock);
    }
    return unused;
}

enum status log_start(struct error *error)
{
    struct stat file;
    if (fstat(STDERR_FILENO, &file) == 0 && S_ISREG(file.st_mode)) {
        return STATUS_OK;
    }

    pthread_t thread;
    sem_init(&output.queued, 0, 0);
    errno = masked_thread_create(&thread, write_queued, NULL);
    if (errno != 0) {
        return error_system(error, "cannot start a thread for the log");
    }
    pthread_detach(thread);
    output.has_thread = true;
    return STATUS_OK;
}

void log_flush(void)
{
    for (int waited = 0; output.size > 0 && waited < LOG_FLUSH_MS; waited += FLUSH_POLL_MS) {
        poll(NULL, 0, FLUSH_POLL_MS);
    }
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
    struct log_line line;
    format_line(&line, log->format, level, text, dropped);

    pthread_mutex_lock(&output.lock);
    output.format = log->format;
    if (!report_dropped() || !put(slice_at(line.text, line.size))) {
        output.dropped++;
    }
    pthread_mutex_unlock(&output.lock);
    errno = callers_errno;
}

void log_write(const struct log *log, enum log_level level, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_event(log, level, 0, format, arguments);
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
