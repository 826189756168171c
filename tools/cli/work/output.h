/*
 * Passes the children's output on in whole lines, in bounded memory and without ever blocking, so
 * that a slow reader cannot delay heartbeats or timeouts.
 *
 *   child -> child_pipe -> output_stream -> this process's standard output or error
 *
 * Backpressure runs the other way: a congested stream accepts nothing, a full pipe is not read, and
 * the child blocks in its write.
 *
 * A line may be too long to buffer. Standard output must arrive intact, so there the child owns the
 * stream until its line ends. On standard error the line is broken with a newline instead: if both
 * could be owned, two children could each own one and deadlock.
 */
#ifndef TOOLS_CLI_WORK_OUTPUT_H
#define TOOLS_CLI_WORK_OUTPUT_H

#include <poll.h>

#include "common/buffer.h"

#define OUTPUT_WATCHES    2
#define STDERR_TAIL_BYTES 512

/* The most standard output that is collected from one child. */
#define COLLECTED_BYTES_MAX ((size_t)16 << 20)

/* This process's standard output or error, with a queue in front. */
struct output_stream {
    int fd;
    bool is_file;
    struct buffer queue;
    uint64_t queued;   /* bytes so far */
    uint64_t written;  /* bytes so far */
    bool congested;    /* it changes only in a flush, so that all writers get a turn */
    const void *owner; /* the writer that is in the middle of a line, or NULL */
    bool mid_line;     /* the last byte was not a newline */
    bool has_progress; /* the status line must be erased before the next write */
    int failure;       /* the errno that ended writing, or 0; bytes are dropped from then on */
};

/* It points into itself, so it must not be moved once open. */
struct output {
    struct output_stream *out;
    struct output_stream *err; /* the same as `out` if both are one terminal, pipe or file */
    struct output_stream streams[OUTPUT_WATCHES];
    struct buffer notes; /* our own messages, waiting for a child to end its line */
};

void output_open(struct output *output);
void output_close(struct output *output);

/* One line on standard error. It is escaped, so it may quote what a child wrote. */
void output_note(struct output *output, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Replaces the status line, unless that would disturb other output or have to wait. */
void output_show_progress(struct output *output, const char *text);

/* Gives up on each stream whose reader has not taken all that was queued. */
void output_abandon(struct output *output);

void output_watch(const struct output *output, struct pollfd watches[OUTPUT_WATCHES]);

/* Writes as much as can be written without waiting. */
void output_flush(struct output *output);

bool output_is_congested(const struct output *output);
bool output_is_flushed(const struct output *output);

/* The reading end of a child's standard output or error. */
struct child_pipe {
    int fd; /* non-blocking; -1 once closed */
    struct output_stream *stream;
    const void *writer; /* identifies the child as a stream's owner */
    bool is_stderr;
    bool collects;  /* it passes nothing on: all stays in `pending` */
    bool ended;     /* nothing more will come */
    bool ends_line; /* an unfinished last line gets a newline */
    struct buffer pending;
    uint64_t end_offset; /* its bytes are written once the stream's `written` reaches this */
    char tail[STDERR_TAIL_BYTES];
    size_t tail_size;
};

void pipe_free(struct child_pipe *pipe);
struct pollfd pipe_watch(const struct child_pipe *pipe);

/* Whether reading is paused, so that the child may be blocked in a write. */
bool pipe_is_full(const struct child_pipe *pipe);

/* Whether it collects, and has got more than it can keep. */
bool pipe_has_overflowed(const struct child_pipe *pipe);

void pipe_read(struct child_pipe *pipe);

/* Reads what the pipe holds now, and closes it. */
void pipe_end(struct child_pipe *pipe, bool ends_line);

/* Passes on what the stream accepts. */
void pipe_forward(struct child_pipe *pipe);

/* Whether the pipe has ended and passed everything on. */
bool pipe_is_empty(const struct child_pipe *pipe);

/* The last bytes of standard error, from a whole character on and without the final line break. */
struct slice pipe_tail(const struct child_pipe *pipe);

#endif
