/* When a leader must refuse a write for the sake of etcd or of its followers. */
#ifndef BROKER_CLUSTER_ROOM_H
#define BROKER_CLUSTER_ROOM_H

#include "broker/cluster/trim.h"
#include "store/replica.h"

#define GROWTH_MARKS_MAX 256

struct cluster;

/* How far the store had grown at the latest surveys, oldest first. */
struct growth_history {
    struct growth_mark marks[GROWTH_MARKS_MAX];
    size_t count;
};

/* What this broker tells the others of its disk. */
uint64_t room_disk_left(const struct cluster *cluster);

uint64_t room_log_bytes(const struct cluster *cluster);

/* This and the next need the map. */
struct trim_rules room_rules(const struct cluster *cluster);

enum status room_admit(const struct cluster *cluster, struct write_demand demand,
                       struct error *refusal);

/* Acks and leases take room too. Before they can fill etcd, they are refused as well. */
bool room_is_exhausted(const struct cluster *cluster);

/* After each survey: tells the store of that, and notes its growth. */
void room_review(struct cluster *cluster);

#endif
