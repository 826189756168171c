/*
 * The broker's log: one line for each event, in one write, as text or JSON.
 *
 * A message is escaped as a whole, so users' text can be passed to "%s" as it is. Logging keeps
 * errno, allocates nothing, and never fails its caller. After log_start it never waits for a reader
 * either: lines are buffered, then dropped, and a later line says how many.
 */
#ifndef BROKER_CONFIG_LOG_H
#define BROKER_CONFIG_LOG_H

#include <stdint.h>

#include "common/bounds.h"
#include "common/status.h"

/* For lines that the reader of a pipe, a socket or a terminal has not taken yet. */
#define LOG_BUFFER_BYTES MIB
#define LOG_FLUSH_MS     2000

/* A longer message is cut. */
#define LOG_MESSAGE_SIZE 2048

/* A limited warning is written this many times in each period, at most. */
#define LOG_LIMIT_LINES     5
#define LOG_LIMIT_PERIOD_MS 10000

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARN,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
};

enum log_format {
    LOG_FORMAT_TEXT,
    LOG_FORMAT_JSON,
};

struct log {
    enum log_level level; /* the least severe that is written */
    enum log_format format;
};

/* The state of one kind of warning that peers can cause at will. Start it zeroed. */
struct log_limit {
    uint64_t period_end_ms;
    uint64_t written; /* in this period */
    uint64_t dropped; /* since the last one written */
};

/* Call it once, before any other thread starts. */
enum status log_start(struct error *error);

/* Before the process ends: gives the reader LOG_FLUSH_MS to take what is buffered. */
void log_flush(void);

/* As the log and the configuration spell it. */
const char *log_level_name(enum log_level level);

void log_write(const struct log *log, enum log_level level, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#define log_error(log, ...) log_write(log, LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warn(log, ...)  log_write(log, LOG_LEVEL_WARN, __VA_ARGS__)
#define log_info(log, ...)  log_write(log, LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(log, ...) log_write(log, LOG_LEVEL_DEBUG, __VA_ARGS__)

/* A warning, unless there were too many recently. The next one written counts those dropped. */
void log_limited(const struct log *log, struct log_limit *limit, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
