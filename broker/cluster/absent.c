/* Replaces this folder in a build with -DBLOCKQ_CLUSTER=OFF. */
#include "broker/cluster/cluster.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum status cluster_check_config(const struct config *config, struct error *error)
{
    if (config_is_clustered(config)) {
        return error_set(error, STATUS_INVALID,
                         "this blockqd was built without the cluster, so it cannot use etcd");
    }
    return STATUS_OK;
}

enum status cluster_open(struct connections *connections, const struct setup *setup, uint16_t port,
                         struct error *error)
{
    return STATUS_OK;
}

static void run_status(struct call *call)
{
    change_fail(call->change, STATUS_INVALID, "this blockqd was built without the cluster");
}

/* The console and the HTTP API ask any broker for CLUSTER.STATUS. */
struct cluster_ops cluster_ops_for(const struct config *config)
{
    static const struct command STATUS = {
        .name = "CLUSTER.STATUS",
        .summary = "Say that this build has no cluster",
        .access = ACCESS_LOGGED_IN,
        .runs_on = RUNS_ON_ANY,
        .run = run_status,
    };
    struct cluster_ops ops = SINGLE_BROKER_OPS;
    ops.commands = &STATUS;
    ops.command_count = 1;
    return ops;
}
