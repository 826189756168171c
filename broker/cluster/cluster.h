/*
 * The cluster, as the broker's loop drives it. docs/architecture.md says how it works.
 * A single broker has a NULL cluster, and a build without this folder has absent.c in its place.
 */
#ifndef BROKER_CLUSTER_CLUSTER_H
#define BROKER_CLUSTER_CLUSTER_H

#include "broker/call/shard.h"
#include "broker/identity/setup.h"
#include "broker/net/connections.h"

/* Reads the files that the cluster's settings name, and changes nothing. */
enum status cluster_check_config(const struct config *config, struct error *error);

/* Sets the service's cluster, if one is configured. It connects to etcd once the loop runs. */
enum status cluster_open(struct connections *connections, const struct setup *setup, uint16_t port,
                         struct error *error);

/* For each pass of the loop. It clears the store's NOTLEADER, and may set a failure of its own. */
void cluster_step(struct cluster *cluster, struct error *failure);

/* Makes pending commits durable if it can, and steps down. */
void cluster_retire(struct cluster *cluster);

void cluster_close(struct cluster *cluster);

/* The rest need a cluster. */

/* In place of a single broker's flush. It also sends the replies that have become durable. */
void cluster_commit(struct cluster *cluster, struct error *failure);

/* Whether the name is this shard's. If not, it says whose it is. */
bool cluster_holds(const struct cluster *cluster, struct slice name, struct error *refusal);

#endif
