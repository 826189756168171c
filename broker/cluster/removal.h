/*
 * Takes a shard that owns no zone out of the map, and deletes its keys. The home shard's leader
 * does that as an edit of the map (map_sync.c), so it applies only if no zone was assigned
 * meanwhile.
 *
 * Keys in the map's etcd go in the same transaction. A log in another etcd is deleted afterwards,
 * and only if it has not changed since before the edit, as the name may be in use again by then.
 */
#ifndef BROKER_CLUSTER_REMOVAL_H
#define BROKER_CLUSTER_REMOVAL_H

#include "broker/cluster/keys.h"
#include "broker/cluster/map.h"

/* Set the first two fields and zero the rest. */
struct removal {
    struct shard shard;            /* its name is empty for an edit that removes none */
    struct etcd_access log_access; /* if the shard has an etcd of its own */

    int64_t head_revision;
    struct error outcome; /* why the shard stays, or why its log does */
};

/*
 * Runs the edit, a transaction with one put, unless a broker of the shard is running. It fails only
 * if the map's etcd does not answer; a refusal goes to `outcome`.
 */
enum status removal_edit_map(struct removal *removal, struct etcd *etcd,
                             struct etcd_transaction edit, int stop_fd, struct error *error);

/* Call it once the map is seen to lack the shard. */
void removal_delete_log(struct removal *removal, int stop_fd);

#endif
