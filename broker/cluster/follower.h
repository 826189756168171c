/* A follower applies the log, and copies the leader's store if the log has been trimmed too far. */
#ifndef BROKER_CLUSTER_FOLLOWER_H
#define BROKER_CLUSTER_FOLLOWER_H

#include "broker/cluster/background.h"
#include "broker/cluster/log.h"
#include "broker/identity/setup.h"
#include "client/blockq.h"
#include "store/replica.h"

/* A peer serves the pages of its store, to any client with the admin token. Start it zeroed. */
struct peer {
    blockq_client *client;
    struct address_text address;
    blockq_reply *reply;
};

/* It lasts until the next fetch. */
struct page {
    struct position position;
    struct slice rows;
    struct slice next; /* empty after the last */
};

struct cluster;

struct copy {
    bool is_needed;
    bool in_progress;
    uint64_t retry_ms; /* after a failure */
    uint64_t began_ms;
    uint64_t bytes;

    struct position position; /* how far it has applied the log */
    struct buffer cursor;
    bool has_all_pages;
    uint64_t newest_page_commit;
};

struct follower {
    struct background_call call;
    struct copy copy;
    uint64_t caught_up_ms; /* when it had last applied the whole log */
    struct log_limit warnings;

    /* The thread owns these during a run. */
    struct position from;
    bool fetches;
    struct peer peer;
    struct tail tail;
    struct page page;
    struct error outcome;
    struct error fetch_outcome;
};

enum status follower_open(struct cluster *cluster, const struct etcd_access *access,
                          struct error *error);

/* The cluster's `stop_fd` must be readable. */
void follower_close(struct cluster *cluster);

#endif
