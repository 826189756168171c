/*
 * Carries one of a child's output pipes to a sink in whole lines, in bounded memory.
 *
 * A line too long to hold is treated by stream. Standard output must arrive intact, so the child
 * takes the sink for itself until the line ends. Standard error is broken with a newline instead:
 * if both could be taken, two children could each hold one and wait for the other.
 */
#ifndef TOOLS_CLI_WORK_RELAY_H
#define TOOLS_CLI_WORK_RELAY_H

#include "tools/cli/work/sink.h"

#define RELAY_TAIL_BYTES 512

struct relay {
    int fd; /* non-blocking; -1 once closed */
    struct sink *sink;
    const void *writer; /* who takes the sink; the same for both streams of a child */
    bool is_errors;
    bool ended;     /* nothing more will come */
    bool ends_line; /* an unfinished last line gets a newline */
    struct buffer pending;
    uint64_t mark; /* the sink's `queued` after this relay's last bytes */
    char tail[RELAY_TAIL_BYTES];
    size_t tail_size;
};

void relay_free(struct relay *relay);

struct pollfd relay_watch(const struct relay *relay);

/* Whether the child may be blocked in a write through no fault of its own. */
bool relay_is_held_up(const struct relay *relay);

void relay_read(struct relay *relay);

/* Takes what the pipe holds now, and closes it. */
void relay_end(struct relay *relay, bool ends_line);

/* Passes on what the sink accepts. */
void relay_forward(struct relay *relay);

/* Whether the relay has ended and passed everything on. */
bool relay_is_empty(const struct relay *relay);

/* The last bytes of standard error, from a whole character on and without the final line break. */
struct slice relay_tail(const struct relay *relay);

#endif
