#include "tools/cli/work/output.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/bounds.h"
#include "common/status.h"
#include "common/text.h"
#include "tools/cli/terminal/report.h"

#define CONGESTED_BYTES (256 * KIB)

/* Past this, messages are dropped until the reader takes some. */
#define NOTES_BYTES_MAX MIB

#define PIPE_BUFFER_BYTES (64 * KIB)

/* ---- One stream ----------------------------------------------------------------------------- */

static struct output_stream stream_open(int fd)
{
    struct stat file;
    return (struct output_stream){.fd = fd,
                                  .is_file = fstat(fd, &file) == 0 && S_ISREG(file.st_mode)};
}

static bool stream_accepts(const struct output_stream *stream, const void *writer)
{
    return !stream->congested && (stream->owner == NULL || stream->owner == writer);
}

static void stream_append(struct output_stream *stream, struct slice bytes)
{
    if (bytes.size == 0) {
        return;
    }

    stream->queued += bytes.size;
    stream->mid_line = bytes.data[bytes.size - 1] != '\n';
    if (stream->failure == 0) {
        buffer_append(&stream->queue, bytes.data, bytes.size);
        stream->failure = stream->queue.failed ? ENOMEM : 0;
    }
}

/* Whether a short write would return at once. */
static bool stream_is_writable(const struct output_stream *stream)
{
    struct pollfd watch = {.fd = stream->fd, .events = POLLOUT};
    return poll(&watch, 1, 0) > 0;
}

/*
 * How much to write next. The descriptor is shared with other processes, so it cannot be made
 * non-blocking; but a writable pipe takes PIPE_BUF bytes without waiting, and in one piece. Ending
 * the piece at a line keeps the lines of several pools on one pipe whole.
 */
static size_t next_piece_size(const struct output_stream *stream, struct slice rest)
{
    if (stream->is_file) {
        return rest.size;
    }
    if (!stream_is_writable(stream)) {
        return 0;
    }
    if (rest.size <= PIPE_BUF) {
        return rest.size;
    }

    const char *newline = memrchr(rest.data, '\n', PIPE_BUF);
    return newline == NULL ? PIPE_BUF : (size_t)(newline - rest.data) + 1;
}

static ssize_t write_piece(struct output_stream *stream, struct slice piece)
{
    if (stream->has_progress) {
        progress_erase();
        stream->has_progress = false;
    }
    return write(stream->fd, piece.data, piece.size);
}

static void stream_flush(struct output_stream *stream)
{
    struct slice rest = buffer_slice(&stream->queue);
    while (rest.size > 0 && stream->failure == 0) {
        size_t size = next_piece_size(stream, rest);
        ssize_t count = size == 0 ? 0 : write_piece(stream, slice_at(rest.data, size));
        if (count < 0 && errno != EAGAIN && errno != EINTR) {
            stream->failure = errno;
        }
        if (count <= 0) {
            break;
        }
        stream->written += (size_t)count;
        rest = slice_after(rest, (size_t)count);
    }

    buffer_consume(&stream->queue, stream->queue.size - (stream->failure == 0 ? rest.size : 0));
    stream->congested = stream->queue.size >= CONGESTED_BYTES;
}

/* ---- Both streams --------------------------------------------------------------------------- */

void output_open(struct output *output)
{
    struct stat out;
    struct stat err;
    bool shared = fstat(STDOUT_FILENO, &out) == 0 && fstat(STDERR_FILENO, &err) == 0 &&
                  err.st_dev == out.st_dev && err.st_ino == out.st_ino;
    *output = (struct output){
        .streams = {stream_open(STDOUT_FILENO), stream_open(STDERR_FILENO)},
        .out = &output->streams[0],
        .err = &output->streams[shared ? 0 : 1],
    };
}

void output_close(struct output *output)
{
    for (size_t i = 0; i < COUNT_OF(output->streams); i++) {
        buffer_free(&output->streams[i].queue);
    }
    buffer_free(&output->notes);
}

static void forward_notes(struct output *output)
{
    if (output->notes.size > 0 && stream_accepts(output->err, output)) {
        if (output->err->mid_line) {
            stream_append(output->err, slice_of("\n"));
        }
        stream_append(output->err, buffer_slice(&output->notes));
        buffer_truncate(&output->notes, 0);
    }
}

void output_note(struct output *output, const char *format, ...)
{
    if (output->notes.size >= NOTES_BYTES_MAX) {
        return;
    }

    char text[2 * ERROR_MESSAGE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);

    buffer_format(&output->notes, "blockq: ");
    text_escape(&output->notes, slice_of(text));
    buffer_format(&output->notes, "\n");
    forward_notes(output);
}

void output_show_progress(struct output *output, const char *text)
{
    struct output_stream *stream = output->err;
    if (stream->queue.size == 0 && !stream->mid_line && stream_is_writable(stream)) {
        progress_show("%s", text);
        stream->has_progress = true;
    }
}

void output_abandon(struct output *output)
{
    for (size_t i = 0; i < COUNT_OF(output->streams); i++) {
        if (output->streams[i].queue.size > 0) {
            output->streams[i].failure = ECANCELED;
        }
    }
}

void output_watch(const struct output *output, struct pollfd watches[OUTPUT_WATCHES])
{
    for (size_t i = 0; i < OUTPUT_WATCHES; i++) {
        const struct output_stream *stream = &output->streams[i];
        watches[i] =
            (struct pollfd){.fd = stream->queue.size > 0 ? stream->fd : -1, .events = POLLOUT};
    }
}

void output_flush(struct output *output)
{
    forward_notes(output);
    for (size_t i = 0; i < COUNT_OF(output->streams); i++) {
        stream_flush(&output->streams[i]);
    }
}

bool output_is_congested(const struct output *output)
{
    return output->out->congested || output->err->congested;
}

bool output_is_flushed(const struct output *output)
{
    return output->notes.size == 0 && output->out->queue.size == 0 && output->err->queue.size == 0;
}

/* ---- A child's pipe ------------------------------------------------------------------------- */

static void close_pipe(struct child_pipe *pipe)
{
    if (pipe->fd >= 0) {
        close(pipe->fd);
        pipe->fd = -1;
    }
}

static bool owns_stream(const struct child_pipe *pipe)
{
    return !pipe->is_stderr && pipe->stream->owner == pipe->writer;
}

void pipe_free(struct child_pipe *pipe)
{
    if (owns_stream(pipe)) {
        pipe->stream->owner = NULL;
    }
    close_pipe(pipe);
    buffer_free(&pipe->pending);
}

bool pipe_is_full(const struct child_pipe *pipe)
{
    return !pipe->collects && pipe->pending.size >= PIPE_BUFFER_BYTES;
}

bool pipe_has_overflowed(const struct child_pipe *pipe)
{
    return pipe->collects && (pipe->pending.failed || pipe->pending.size > COLLECTED_BYTES_MAX);
}

struct pollfd pipe_watch(const struct child_pipe *pipe)
{
    return (struct pollfd){.fd = pipe_is_full(pipe) ? -1 : pipe->fd, .events = POLLIN};
}

static void keep_tail(struct child_pipe *pipe, struct slice bytes)
{
    size_t fresh = smaller(bytes.size, STDERR_TAIL_BYTES);
    size_t kept = smaller(pipe->tail_size, STDERR_TAIL_BYTES - fresh);
    memmove(pipe->tail, pipe->tail + pipe->tail_size - kept, kept);
    memcpy(pipe->tail + kept, bytes.data + bytes.size - fresh, fresh);
    pipe->tail_size = kept + fresh;

    /* The tail becomes part of a C string. */
    for (size_t i = kept; i < pipe->tail_size; i++) {
        if (pipe->tail[i] == '\0') {
            pipe->tail[i] = ' ';
        }
    }
}

static void read_up_to(struct child_pipe *pipe, size_t size)
{
    char *room = pipe_has_overflowed(pipe) ? NULL : buffer_reserve(&pipe->pending, size);
    if (room == NULL && pipe->collects) {
        close_pipe(pipe);
        return;
    }
    if (room == NULL) {
        /* Output is about to be lost, so its record must not be acked. */
        pipe->stream->failure = ENOMEM;
        pipe->end_offset = UINT64_MAX;
        close_pipe(pipe);
        return;
    }

    ssize_t count = read(pipe->fd, room, size);
    if (count > 0) {
        pipe->pending.size += (size_t)count;
        if (pipe->is_stderr) {
            keep_tail(pipe, slice_at(room, (size_t)count));
        }
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
        close_pipe(pipe);
    }
}

void pipe_read(struct child_pipe *pipe)
{
    read_up_to(pipe, PIPE_BUFFER_BYTES);
}

void pipe_end(struct child_pipe *pipe, bool ends_line)
{
    int waiting = 0;
    if (pipe->fd >= 0 && ioctl(pipe->fd, FIONREAD, &waiting) == 0 && waiting > 0) {
        read_up_to(pipe, (size_t)waiting);
    }

    close_pipe(pipe);
    pipe->ended = true;
    pipe->ends_line = ends_line;
}

static size_t forwardable_size(const struct child_pipe *pipe)
{
    const struct buffer *pending = &pipe->pending;
    if (pipe->ended || pending->size == 0) {
        return pending->size;
    }

    const char *newline = memrchr(pending->data, '\n', pending->size);
    if (newline != NULL) {
        return (size_t)(newline - pending->data) + 1;
    }
    return pipe_is_full(pipe) || owns_stream(pipe) ? pending->size : 0;
}

void pipe_forward(struct child_pipe *pipe)
{
    struct output_stream *stream = pipe->stream;
    if (pipe->collects || !stream_accepts(stream, pipe->writer)) {
        return;
    }

    size_t size = forwardable_size(pipe);
    if (size == 0 && !(pipe->ended && owns_stream(pipe))) {
        return;
    }

    stream_append(stream, slice_at(pipe->pending.data, size));
    buffer_consume(&pipe->pending, size);
    if (stream->mid_line && (pipe->is_stderr || pipe->ends_line)) {
        stream_append(stream, slice_of("\n"));
    }
    if (!pipe->is_stderr) {
        stream->owner = stream->mid_line && !pipe->ended ? pipe->writer : NULL;
    }
    pipe->end_offset = larger(pipe->end_offset, stream->queued);
}

bool pipe_is_empty(const struct child_pipe *pipe)
{
    return pipe->ended && (pipe->collects || (pipe->pending.size == 0 && !owns_stream(pipe)));
}

struct slice pipe_tail(const struct child_pipe *pipe)
{
    struct slice tail = slice_at(pipe->tail, pipe->tail_size);
    while (tail.size > 0 && text_is_continuation(tail.data[0])) {
        tail = slice_after(tail, 1);
    }
    while (tail.size > 0 && isspace((unsigned char)tail.data[tail.size - 1])) {
        tail.size--;
    }
    return tail;
}
