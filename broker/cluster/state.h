/* The inside of a cluster, for this folder alone. All of it is the loop's, unless it says so. */
#ifndef BROKER_CLUSTER_STATE_H
#define BROKER_CLUSTER_STATE_H

#include "broker/cluster/appender.h"
#include "broker/cluster/cluster.h"
#include "broker/cluster/follower.h"
#include "broker/cluster/pace.h"
#include "broker/cluster/room.h"
#include "broker/cluster/sharing.h"
#include "broker/cluster/survey.h"

/* Whether one of the two etcds answers. */
struct contact {
    struct error trouble; /* its status is STATUS_OK while it does */
    uint64_t since_ms;    /* when the trouble began */
    struct log_limit warnings;
};

struct cluster {
    struct connections *connections;
    struct service *service;
    struct store *store;
    const struct setup *setup;
    struct shard_keys keys;
    struct address_text address;
    int stop_fd; /* it turns readable to end the threads' waits */
    struct error failure;

    /* From the map's etcd. */
    struct sharing sharing;
    struct map *map; /* NULL until it has been read */
    size_t shard;    /* this broker's, in the map */
    struct roster directory;
    struct contact map_contact;

    /* With the log's etcd. These are opened once the map has said where that is. */
    struct heartbeat heartbeat;
    struct errand survey_errand;
    struct survey survey; /* its thread's, during a run */
    struct appender appender;
    struct pace pace;
    struct follower follower;
    struct outlook outlook;
    struct growth_history growth_history;
    struct contact log_contact;

    bool is_admitted; /* the store's data is of the shard's history */
    bool may_seed;
    int64_t term; /* 0 out of office */
    int64_t abandoned_term;
    bool is_serving; /* a leader has some things to do first */
    uint64_t terms_served;
    uint64_t tick_ms;
    uint64_t tick_group;
    struct log_limit stray_warnings;

    struct address_text successor; /* of a handover */
    uint64_t successor_until_ms;   /* 0 while that is yet to begin */
};

#endif
