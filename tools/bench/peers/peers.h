/* The queues that blockq is compared with. A target's `server` is a uint16_t loopback port. */
#ifndef TOOLS_BENCH_PEERS_PEERS_H
#define TOOLS_BENCH_PEERS_PEERS_H

#include "tools/bench/backend.h"

#define PEER_HOST "127.0.0.1"

extern const struct backend REDIS_BACKEND;
extern const struct backend REDIS_PACKED_BACKEND;
extern const struct backend BEANSTALKD_BACKEND;
extern const struct backend RABBITMQ_BACKEND;

/* blockq's SQS API. Here `server` is the path of a file from `blockq token aws --json`. */
extern const struct backend SQS_BACKEND;

static inline uint16_t peer_port(const struct target *target)
{
    return *(const uint16_t *)target->server;
}

#endif
