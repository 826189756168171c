/*
 * A TLS connection to one etcd member, for a thread that may wait.
 *
 * A wait fails when no byte has moved for the timeout, however long the whole transfer takes. And a
 * transfer keeps no more in flight than the link has just shown that it carries in a moment, so
 * that on a slow link the broker's other connections do not queue behind it.
 */
#ifndef BROKER_CLUSTER_ETCD_CHANNEL_H
#define BROKER_CLUSTER_ETCD_CHANNEL_H

#include "broker/cluster/etcd/dial.h"

/* The bytes that arrived, in one direction, in this period and in the one before. */
struct recent_bytes {
    uint64_t period;
    size_t current;
    size_t previous;
};

/* Set the first group of fields, and zero the rest. */
struct channel {
    int stop_fd; /* once that is readable, every wait fails; -1 for none */
    uint64_t timeout_ms;
    void (*on_progress)(void *context); /* optional */
    void *context;

    struct endpoint endpoint;    /* of the connection, or the first to try for the next */
    struct transport *transport; /* NULL while it is closed */
    uint64_t deadline_ms;

    uint64_t period_ms;
    size_t window_min;
    size_t unacknowledged; /* at most */
    struct recent_bytes sent;
    struct recent_bytes received;
};

enum status channel_open(struct channel *channel, const struct etcd_access *access,
                         struct error *error);

/* Close it after any failure of these. The timeout counts from the last byte written or read. */
enum status channel_write(struct channel *channel, struct slice bytes, struct error *error);

/* Waits for at least one byte. */
enum status channel_read(struct channel *channel, char *space, size_t size, size_t *count,
                         struct error *error);

/* How many bytes the member should have in flight at most. */
size_t channel_receive_window(struct channel *channel);

/* Whether a read would find something, or the end. */
bool channel_has_input(const struct channel *channel);

void channel_close(struct channel *channel);

#endif
