/* A blocking, buffered connection on loopback, for a protocol of lines and counted bytes. */
#ifndef TOOLS_BENCH_PEERS_CHANNEL_H
#define TOOLS_BENCH_PEERS_CHANNEL_H

#include <stdint.h>

#include "common/buffer.h"
#include "common/status.h"

struct channel {
    int fd;
    struct buffer out; /* the caller appends to it */
    struct buffer in;
    size_t consumed;
};

/* Close it even after a failure. */
enum status channel_open(struct channel *channel, uint16_t port, struct error *error);
void channel_close(struct channel *channel);

/* Sends all of `out`, and empties it. */
enum status channel_flush(struct channel *channel, struct error *error);

/* Each gives what comes before a CR LF, which lasts until the next read. */
enum status channel_read_line(struct channel *channel, struct slice *line, struct error *error);
enum status channel_read_bytes(struct channel *channel, size_t size, struct slice *bytes,
                               struct error *error);

#endif
