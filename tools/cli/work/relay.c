#include "tools/cli/work/relay.h"

#include <ctype.h>
#include <errno.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "common/bounds.h"

#define LINE_BYTES_HELD (64 * KIB)

#define UTF8_TAIL_MASK 0xC0
#define UTF8_TAIL_BITS 0x80

static void close_pipe(struct relay *relay)
{
    if (relay->fd >= 0) {
        close(relay->fd);
        relay->fd = -1;
    }
}

static bool owns_sink(const struct relay *relay)
{
    return !relay->is_errors && relay->sink->owner == relay->writer;
}

void relay_free(struct relay *relay)
{
    if (owns_sink(relay)) {
        relay->sink->owner = NULL;
    }
    close_pipe(relay);
    buffer_free(&relay->pending);
}

bool relay_is_held_up(const struct relay *relay)
{
    return relay->pending.size >= LINE_BYTES_HELD;
}

struct pollfd relay_watch(const struct relay *relay)
{
    return (struct pollfd){.fd = relay_is_held_up(relay) ? -1 : relay->fd, .events = POLLIN};
}

static void keep_tail(struct relay *relay, struct slice bytes)
{
    size_t fresh = smaller(bytes.size, RELAY_TAIL_BYTES);
    size_t kept = smaller(relay->tail_size, RELAY_TAIL_BYTES - fresh);
    memmove(relay->tail, relay->tail + relay->tail_size - kept, kept);
    memcpy(relay->tail + kept, bytes.data + bytes.size - fresh, fresh);
    relay->tail_size = kept + fresh;

    /* The tail becomes part of a C string. */
    for (size_t i = kept; i < relay->tail_size; i++) {
        if (relay->tail[i] == '\0') {
            relay->tail[i] = ' ';
        }
    }
}

static void read_up_to(struct relay *relay, size_t size)
{
    char *room = buffer_reserve(&relay->pending, size);
    if (room == NULL) {
        /* Output is about to be lost, so its record must not be acked. */
        relay->sink->failure = ENOMEM;
        relay->mark = UINT64_MAX;
        close_pipe(relay);
        return;
    }

    ssize_t count = read(relay->fd, room, size);
    if (count > 0) {
        relay->pending.size += (size_t)count;
        if (relay->is_errors) {
            keep_tail(relay, slice_at(room, (size_t)count));
        }
    } else if (count == 0 || (errno != EAGAIN && errno != EINTR)) {
        close_pipe(relay);
    }
}

void relay_read(struct relay *relay)
{
    read_up_to(relay, LINE_BYTES_HELD);
}

void relay_end(struct relay *relay, bool ends_line)
{
    int waiting = 0;
    if (relay->fd >= 0 && ioctl(relay->fd, FIONREAD, &waiting) == 0 && waiting > 0) {
        read_up_to(relay, (size_t)waiting);
    }

    close_pipe(relay);
    relay->ended = true;
    relay->ends_line = ends_line;
}

static size_t forwardable_size(const struct relay *relay)
{
    const struct buffer *pending = &relay->pending;
    if (relay->ended || pending->size == 0) {
        return pending->size;
    }

    const char *newline = memrchr(pending->data, '\n', pending->size);
    if (newline != NULL) {
        return (size_t)(newline - pending->data) + 1;
    }
    return relay_is_held_up(relay) || owns_sink(relay) ? pending->size : 0;
}

void relay_forward(struct relay *relay)
{
    struct sink *sink = relay->sink;
    if (!sink_accepts(sink, relay->writer)) {
        return;
    }

    size_t size = forwardable_size(relay);
    if (size == 0 && !(relay->ended && owns_sink(relay))) {
        return;
    }

    sink_append(sink, slice_at(relay->pending.data, size));
    buffer_consume(&relay->pending, size);
    if (sink->mid_line && (relay->is_errors || relay->ends_line)) {
        sink_append(sink, slice_of("\n"));
    }
    if (!relay->is_errors) {
        sink->owner = sink->mid_line && !relay->ended ? relay->writer : NULL;
    }
    relay->mark = larger(relay->mark, sink->queued);
}

bool relay_is_empty(const struct relay *relay)
{
    return relay->ended && relay->pending.size == 0 && !owns_sink(relay);
}

struct slice relay_tail(const struct relay *relay)
{
    struct slice tail = slice_at(relay->tail, relay->tail_size);
    while (tail.size > 0 && ((unsigned char)tail.data[0] & UTF8_TAIL_MASK) == UTF8_TAIL_BITS) {
        tail = slice_after(tail, 1);
    }
    while (tail.size > 0 && isspace((unsigned char)tail.data[tail.size - 1])) {
        tail.size--;
    }
    return tail;
}
