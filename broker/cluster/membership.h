/*
 * One membership poll of the shard's etcd: it publishes this broker's record and reads the shard's
 * state. Then it resigns, trims the log, founds the shard, deposes the leader or runs for leader,
 * as that state calls for. etcd decides every election, by a transaction on the leader's key.
 */
#ifndef BROKER_CLUSTER_MEMBERSHIP_H
#define BROKER_CLUSTER_MEMBERSHIP_H

#include "broker/cluster/log.h"
#include "broker/cluster/trim.h"

struct membership_input {
    struct member self;
    struct position position;
    bool may_run; /* for leader, if that position is the log's end */
    int64_t held_term;
    int64_t abandoned_term;
    int64_t silent_term;  /* see detector.h */
    struct position seed; /* founds the shard, if that is empty; zero for none */
    uint64_t seed_format;
    struct trim_rules rules;
};

struct deposition {
    const char *reason; /* NULL if the poll has deposed nobody */
    struct address_text leader;
};

struct membership {
    const struct shard_keys *keys;
    struct heartbeat *heartbeat;
    struct registration registration;
    struct trimmer trimmer;
    bool is_permitted;

    struct membership_input input;
    struct shard_view view;
    bool has_view; /* it can be valid even if a later step failed */
    struct deposition deposition;
};

enum status membership_poll(struct membership *membership, struct etcd *etcd, struct error *error);

#endif
