/*
 * The master's standard output or error. Bytes queue here and leave as the reader takes them, so a
 * slow reader never keeps the master from its leases and timeouts.
 */
#ifndef TOOLS_CLI_WORK_SINK_H
#define TOOLS_CLI_WORK_SINK_H

#include <poll.h>
#include <stdbool.h>
#include <stdint.h>

#include "common/buffer.h"

struct sink {
    int fd;
    bool is_file;
    struct buffer queue;
    uint64_t queued;   /* bytes so far; a writer notes this, and waits for `written` to reach it */
    uint64_t written;  /* bytes so far */
    bool congested;    /* writers should wait; it changes only in sink_flush, so all get a turn */
    const void *owner; /* the writer that is in the middle of a line, or NULL */
    bool mid_line;     /* the last byte was not a newline */
    bool has_progress; /* a progress line must be erased before the next write */
    int failure;       /* the errno that ended writing, or 0; bytes are dropped from then on */
};

struct sink sink_on(int fd);
void sink_free(struct sink *sink);

/* Whether `writer` may append now. */
bool sink_accepts(const struct sink *sink, const void *writer);

void sink_append(struct sink *sink, struct slice bytes);

struct pollfd sink_watch(const struct sink *sink);

/* Whether a short write would return at once. */
bool sink_is_writable(const struct sink *sink);

/* Writes as much as can be written without waiting. */
void sink_flush(struct sink *sink);

#endif
