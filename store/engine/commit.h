/* A commit, and the log that makes it durable: the journal, or the log that a shard shares. */
#ifndef STORE_ENGINE_COMMIT_H
#define STORE_ENGINE_COMMIT_H

#include <stdint.h>

#include "common/status.h"

/* The effects that one sync makes durable. Numbers rise by one from commit to commit. */
struct commit {
    uint64_t number;
    struct slice effects;
    uint64_t link; /* in a shared log: a hash of these effects and of the link before */
};

/* What a shared log is asked before a write. */
struct write_demand {
    bool is_new_data;
    uint64_t pending_bytes; /* of effects that are yet to be appended */
    uint64_t disk_bytes;    /* that each replica must have left */
};

struct commit_log {
    void *context;

    /*
     * Returns when the commit is durable. It runs on one thread at a time, but not always the same.
     * A shared log fails with NOTLEADER, and takes a commit without effects as the question whether
     * this store still leads.
     */
    enum status (*append)(void *context, const struct commit *commit, struct error *error);

    /* A shared log can refuse a write, for its own sake or for a follower's. */
    enum status (*admit)(void *context, struct write_demand demand, struct error *refusal);
};

uint64_t commit_link(uint64_t earlier_link, struct slice effects);

#endif
