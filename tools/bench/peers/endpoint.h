/* Where a server listens on loopback, and what it takes to get in. */
#ifndef TOOLS_BENCH_PEERS_ENDPOINT_H
#define TOOLS_BENCH_PEERS_ENDPOINT_H

#include <stdint.h>

#include "common/buffer.h"
#include "common/paths.h"

struct endpoint {
    uint16_t port;
    struct path ca;      /* empty without TLS */
    struct buffer token; /* the token file's text; the caller frees it, even after a failure */
};

/*
 * Fills in a zeroed endpoint from a port, or from the path of a file in the form of client.conf,
 * of which it takes `ca`, `token-file` and the port of `address`.
 */
enum status endpoint_read(const char *text, struct endpoint *endpoint, struct error *error);

#endif
