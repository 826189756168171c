/* Which shards and brokers there are, for forwarding. See struct cluster_ops. */
#ifndef BROKER_CLUSTER_DIRECTORY_H
#define BROKER_CLUSTER_DIRECTORY_H

#include "broker/call/cluster.h"

size_t directory_find_shards(const struct cluster *cluster, struct slice prefix,
                             struct merge_page *pages);
void directory_redirect(const struct cluster *cluster, const char *shard, struct error *redirect);
bool directory_is_gone(const struct cluster *cluster, const char *address);
uint16_t directory_http_port(const struct cluster *cluster, const char *address);

#endif
