#include "tools/cli/work/sink.h"

#include <errno.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/bounds.h"
#include "tools/cli/frame/progress.h"

#define CONGESTED_BYTES (256 * KIB)

struct sink sink_on(int fd)
{
    struct stat file;
    return (struct sink){.fd = fd, .is_file = fstat(fd, &file) == 0 && S_ISREG(file.st_mode)};
}

void sink_free(struct sink *sink)
{
    buffer_free(&sink->queue);
}

bool sink_accepts(const struct sink *sink, const void *writer)
{
    return !sink->congested && (sink->owner == NULL || sink->owner == writer);
}

void sink_append(struct sink *sink, struct slice bytes)
{
    if (bytes.size == 0) {
        return;
    }

    sink->queued += bytes.size;
    sink->mid_line = bytes.data[bytes.size - 1] != '\n';
    if (sink->failure == 0) {
        buffer_append(&sink->queue, bytes.data, bytes.size);
        sink->failure = sink->queue.failed ? ENOMEM : 0;
    }
}

struct pollfd sink_watch(const struct sink *sink)
{
    return (struct pollfd){.fd = sink->queue.size > 0 ? sink->fd : -1, .events = POLLOUT};
}

bool sink_is_writable(const struct sink *sink)
{
    struct pollfd watch = {.fd = sink->fd, .events = POLLOUT};
    return poll(&watch, 1, 0) > 0;
}

/*
 * How much to write next. The descriptor is shared with other processes, so it cannot be made
 * non-blocking; but a writable pipe takes PIPE_BUF bytes without waiting, and in one piece. Ending
 * the piece at a line keeps the lines of several pools on one pipe whole.
 */
static size_t next_piece_size(const struct sink *sink, struct slice rest)
{
    if (sink->is_file) {
        return rest.size;
    }
    if (!sink_is_writable(sink)) {
        return 0;
    }
    if (rest.size <= PIPE_BUF) {
        return rest.size;
    }

    const char *newline = memrchr(rest.data, '\n', PIPE_BUF);
    return newline == NULL ? PIPE_BUF : (size_t)(newline - rest.data) + 1;
}

static ssize_t write_piece(struct sink *sink, struct slice piece)
{
    if (sink->has_progress) {
        progress_erase();
        sink->has_progress = false;
    }
    return write(sink->fd, piece.data, piece.size);
}

void sink_flush(struct sink *sink)
{
    struct slice rest = buffer_slice(&sink->queue);
    while (rest.size > 0 && sink->failure == 0) {
        size_t size = next_piece_size(sink, rest);
        ssize_t count = size == 0 ? 0 : write_piece(sink, slice_at(rest.data, size));
        if (count < 0 && errno != EAGAIN && errno != EINTR) {
            sink->failure = errno;
        }
        if (count <= 0) {
            break;
        }
        sink->written += (size_t)count;
        rest = slice_after(rest, (size_t)count);
    }

    buffer_consume(&sink->queue, sink->queue.size - (sink->failure == 0 ? rest.size : 0));
    sink->congested = sink->queue.size >= CONGESTED_BYTES;
}
