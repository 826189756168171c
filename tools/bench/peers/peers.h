/* What bench-peers can drive. A target's `server` is a struct endpoint, unless it says otherwise.
 */
#ifndef TOOLS_BENCH_PEERS_PEERS_H
#define TOOLS_BENCH_PEERS_PEERS_H

#include "tools/bench/backend.h"
#include "tools/bench/peers/endpoint.h"

#define PEER_HOST "127.0.0.1"

extern const struct backend BLOCKQ_BARE_BACKEND;
extern const struct backend REDIS_BACKEND; /* with TLS if the endpoint has a CA */
extern const struct backend REDIS_PACKED_BACKEND;
extern const struct backend BEANSTALKD_BACKEND;
extern const struct backend RABBITMQ_BACKEND;

/* libblockq's producer and worker. Here `server` is a blockq_client to copy. */
extern const struct backend BLOCKQ_LIBRARY_BACKEND;

/* blockq's SQS API. Here `server` is the path of a file from `blockq token aws --json`. */
extern const struct backend SQS_BACKEND;

static inline uint16_t peer_port(const struct target *target)
{
    return ((const struct endpoint *)target->server)->port;
}

#endif
