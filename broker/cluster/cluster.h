/*
 * How the broker starts its cluster. docs/architecture.md says how that works. A build without
 * this folder has absent.c in its place.
 */
#ifndef BROKER_CLUSTER_CLUSTER_H
#define BROKER_CLUSTER_CLUSTER_H

#include "broker/call/cluster.h"
#include "broker/identity/setup.h"
#include "broker/net/connections.h"

/* Reads the files that the cluster's settings name, and changes nothing. */
enum status cluster_check_config(const struct config *config, struct error *error);

/* Sets the service's cluster, if one is configured. It connects to etcd once the loop runs. */
enum status cluster_open(struct connections *connections, const struct setup *setup, uint16_t port,
                         struct error *error);

/* The functions that drive it from then on: the cluster's, or those of a single broker. */
struct cluster_ops cluster_ops_for(const struct config *config);

#endif
