/*
 * Connects to whichever of an etcd's addresses answers first. They are tried in turn, but one that
 * is silent delays the next only briefly, and both attempts then go on.
 */
#ifndef BROKER_CLUSTER_ETCD_DIAL_H
#define BROKER_CLUSTER_ETCD_DIAL_H

#include "broker/cluster/etcd/access.h"
#include "common/transport.h"

/* One of the addresses of a member's name. An index past the last stands for the next member. */
struct endpoint {
    size_t member;
    size_t index;
};

/*
 * Begins at `endpoint`, and sets it to the one that answered. Each has `timeout_ms` to finish its
 * TLS handshake. NULL if none did, or if `stop_fd` is readable.
 */
struct transport *dial_any(const struct etcd_access *access, struct endpoint *endpoint,
                           uint64_t timeout_ms, int stop_fd, struct error *error);

/* It takes NULL too. */
void dial_close(struct transport *transport);

/* The error for a transfer that has ended or failed. */
enum status dial_explain(const struct transport *transport, struct error *error);

#endif
