/* A blocking, buffered connection on loopback, for a protocol of lines and counted bytes. */
#ifndef TOOLS_BENCH_PEERS_CHANNEL_H
#define TOOLS_BENCH_PEERS_CHANNEL_H

#include "common/buffer.h"
#include "common/resp.h"
#include "common/status.h"
#include "common/transport.h"

struct channel {
    struct transport transport;
    bool is_open;
    struct buffer out; /* the caller appends to it */
    struct buffer in;
    size_t consumed;
};

/* Close it even after a failure. A zeroed one may be closed too. */
enum status channel_open(struct channel *channel, uint16_t port, struct error *error);
void channel_close(struct channel *channel);

/* Shakes hands, and verifies the server's certificate for the loopback address. */
enum status channel_start_tls(struct channel *channel, const char *ca_file, struct error *error);

/* Sends all of `out`, and empties it. */
enum status channel_flush(struct channel *channel, struct error *error);

/* What these give lasts until the next read. A line comes without its CR LF. */
enum status channel_read_bytes(struct channel *channel, size_t size, struct slice *bytes,
                               struct error *error);
enum status channel_read_line(struct channel *channel, struct slice *line, struct error *error);
enum status channel_read_sized_line(struct channel *channel, size_t size, struct slice *line,
                                    struct error *error);
enum status channel_read_item(struct channel *channel, struct resp_item *item, struct error *error);

/* Whatever has arrived, which is at least a byte. */
enum status channel_read_some(struct channel *channel, struct slice *bytes, struct error *error);

#endif
