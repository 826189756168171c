/*
 * Whether an etcd with authentication lets this broker do all that it must as a leader. The checks
 * change nothing. A denial is CONFLICT, which stops the broker, and its message names the cure.
 */
#ifndef BROKER_CLUSTER_PERMISSIONS_H
#define BROKER_CLUSTER_PERMISSIONS_H

#include "broker/cluster/keys.h"

/* `record` is this broker's key in the directory. */
enum status permissions_check_map(struct etcd *etcd, const struct shard_keys *keys,
                                  const char *record, struct error *error);
enum status permissions_check_log(struct etcd *etcd, const struct shard_keys *keys,
                                  struct error *error);

/* For a failed request of etcd, which was to do `action`. It leaves all but a denial as it is. */
enum status permissions_explain(struct error *error, const char *action);

#endif
