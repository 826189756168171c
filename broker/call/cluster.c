/* A single broker holds every name, and runs every command. */
#include "broker/call/cluster.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"

static bool admit_all(struct call *call)
{
    return true;
}

static void allow_any_tokens(struct store *store)
{
}

static void reply_nothing(struct call *call)
{
}

static size_t no_metrics(const struct cluster *cluster, struct metric *metrics)
{
    return 0;
}

static bool owns_every_name(const struct cluster *cluster, struct slice name, struct error *refusal)
{
    return true;
}

static void no_step(struct cluster *cluster, struct error *failure)
{
}

static bool no_shared_log(struct cluster *cluster, struct error *failure)
{
    return false;
}

static void do_nothing(struct cluster *cluster)
{
}

const struct cluster_ops SINGLE_BROKER_OPS = {
    .admit = admit_all,
    .check_tokens = allow_any_tokens,
    .reply_replicas = reply_nothing,
    .metrics = no_metrics,
    .owns_name = owns_every_name,
    .step = no_step,
    .commit = no_shared_log,
    .retire = do_nothing,
    .close = do_nothing,
};
