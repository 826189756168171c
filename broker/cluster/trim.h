/* Trimming keeps the log and etcd's history short. The leader does it in its membership poll. */
#ifndef BROKER_CLUSTER_TRIM_H
#define BROKER_CLUSTER_TRIM_H

#include "broker/cluster/member.h"

struct trim_rules {
    uint64_t replicas;
    uint64_t limit_bytes; /* at which pushes are refused */
};

/* A zeroed one has never compacted. */
struct compactor {
    int64_t revision;
    uint64_t offset;
    uint64_t time_ms;
};

/*
 * Where the log should begin. That is never past what a majority has checkpointed. Within that, it
 * keeps commits that save a member from copying the whole store: for an absent member until the log
 * has a quarter of its limit, and for a slow one until it has half.
 */
struct base trim_choose(const struct shard_view *view, struct trim_rules rules);

/* Deleted keys use space in etcd until its history is compacted. */
enum status compactor_run(struct compactor *compactor, struct etcd *etcd, int64_t revision,
                          bool is_urgent, struct error *error);

/* Start it zeroed. */
struct trimmer {
    struct compactor compactor;
    uint64_t etcd_bytes; /* in use, at the last run */
    unsigned writes_due; /* even if the base stays where it is */
};

/* Moves the log's base, in the view too, if this broker still leads. Then it compacts, if due. */
enum status trimmer_run(struct trimmer *trimmer, struct etcd *etcd, const struct shard_keys *keys,
                        struct shard_view *view, struct trim_rules rules, struct error *error);

#endif
