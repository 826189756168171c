#include "broker/call/cluster.h"

void redirect_for_client(const struct session *session, struct error *error)
{
    const struct service *service = session->service;
    struct address leader;
    if (!session->speaks_http || session->is_relayed || !redirect_address(error, &leader)) {
        return;
    }

    struct address_text own = address_format(&leader);
    leader.port = service->cluster_ops->http_port(service->cluster, own.text);
    if (leader.port != 0) {
        redirect_to("", address_format(&leader).text, error);
    } else {
        error_set(error, STATUS_NOTLEADER, "the leader is %s, and no HTTP port of it is known",
                  own.text);
    }
}

/* A single broker holds every name, and runs every command. */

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
