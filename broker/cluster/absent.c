/* Replaces this folder in a build with -DBLOCKQ_CLUSTER=OFF. */
#include <stdlib.h>

#include "broker/cluster/cluster.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

enum status cluster_check_config(const struct config *config, struct error *error)
{
    if (config->cluster.etcd[0] != '\0') {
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

void cluster_step(struct cluster *cluster, struct error *failure)
{
}

void cluster_retire(struct cluster *cluster)
{
}

void cluster_close(struct cluster *cluster)
{
}

bool cluster_admit(struct call *call)
{
    return true;
}

static void run_status(struct call *call)
{
    change_fail(call->change, STATUS_INVALID, "this blockqd was built without the cluster");
}

/* The console and the HTTP API ask any broker for this. */
const struct command *cluster_command_at(size_t position)
{
    static const struct command STATUS = {
        .name = "CLUSTER.STATUS",
        .summary = "Say that this build has no cluster",
        .audience = AUDIENCE_MEMBERS,
        .venue = VENUE_ANY,
        .run = run_status,
    };
    return position == 0 ? &STATUS : NULL;
}

/* The rest need a cluster, and there is none. */

void cluster_commit(struct cluster *cluster, struct error *failure)
{
    abort();
}

bool cluster_holds(const struct cluster *cluster, struct slice name, struct error *refusal)
{
    abort();
}

void cluster_check_tokens(struct store *store)
{
    abort();
}

void cluster_reply_holders(const struct cluster *cluster, struct group_reply *map)
{
    abort();
}

size_t cluster_figures(const struct cluster *cluster, struct figure figures[CLUSTER_FIGURES_MAX])
{
    abort();
}
