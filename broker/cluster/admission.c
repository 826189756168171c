/* Whether the store's data belongs to the shard, or may found it. No data is ever dropped here. */
#include "broker/cluster/state.h"

#include <inttypes.h>

#include "store/model/accounts/account.h"

#define WHOSE      "the data in %s "
#define NEW_FOLDER "to join with nothing, give this broker an empty folder"

static enum status check_seed_tokens(const struct cluster *cluster, struct error *error)
{
    struct store *store = cluster->store;
    struct account account;
    bool is_reseed = replica_position(store).origin != 0;

    struct change *change = store_begin(store, store_moment_now());
    if (cluster->shard == HOME_SHARD) {
        tokens_check_size(store);
    } else if (!is_reseed && account_seek(change, slice_of(""), &account)) {
        change_fail(change, STATUS_CONFLICT,
                    "the seed has the token '%s', and the tokens of the shard '%s' would replace "
                    "it; create it there, and revoke it here as a single broker",
                    account.name, cluster->map->shards[HOME_SHARD].name);
    }
    return store_end(store, error);
}

enum status admission_check_founder(const struct cluster *cluster, struct error *error)
{
    const struct config *config = &cluster->setup->config;
    struct position own = replica_position(cluster->store);
    if (config->cluster.seed || (own.commit == 0 && cluster->map_sync.poll.saved_map.size == 0)) {
        return STATUS_OK;
    }
    if (own.commit != 0 && own.origin == 0) {
        return error_set(error, STATUS_CONFLICT,
                         WHOSE "is a single broker's; add --seed to found the shard '%s' with it, "
                               "or " NEW_FOLDER,
                         config->data.text, config->cluster.shard);
    }
    return error_set(error, STATUS_CONFLICT,
                     WHOSE "is a replica's, up to group %" PRIu64 ", but etcd has no log of the "
                           "shard '%s'; check --etcd and --shard, or if etcd is lost, start the "
                           "replica with the highest group with --seed",
                     config->data.text, own.commit, config->cluster.shard);
}

static enum status review_empty_shard(struct cluster *cluster, struct error *error)
{
    bool could_seed = cluster->may_seed;
    if (admission_check_founder(cluster, error) != STATUS_OK ||
        check_seed_tokens(cluster, error) != STATUS_OK) {
        return error->status;
    }
    cluster->may_seed = placement_is_valid(cluster);
    if (cluster->may_seed && !could_seed) {
        background_trigger(&cluster->membership_call);
    }
    return STATUS_OK;
}

static enum status review(struct cluster *cluster, struct error *error)
{
    const struct config *config = &cluster->setup->config;
    struct position own = replica_position(cluster->store);
    struct position log = cluster->view.head.position;

    if (own.commit == 0 || (log.commit != 0 && own.origin == log.origin)) {
        cluster->is_admitted = true;
        return STATUS_OK;
    }
    if (log.commit == 0) {
        return review_empty_shard(cluster, error);
    }
    if (log.origin != replica_seed_position(cluster->store).origin) {
        return error_set(error, STATUS_CONFLICT,
                         WHOSE "is not of the shard '%s', which has other data; check --etcd and "
                               "--shard, or " NEW_FOLDER,
                         config->data.text, config->cluster.shard);
    }

    log_warn(cluster->service->log,
             "this broker's data has founded the shard '%s'; leave out --seed from now on",
             config->cluster.shard);
    enum status status = replica_become_seed(cluster->store, error);
    cluster->is_admitted = status == STATUS_OK;
    return status;
}

void admission_review(struct cluster *cluster)
{
    struct error error;
    if (cluster->is_admitted) {
        return;
    }
    if (review(cluster, &error) != STATUS_OK) {
        cluster_fail(cluster, &error);
    } else if (cluster->is_admitted) {
        cluster->may_seed = false;
        map_sync_save_map(cluster);
        background_trigger(&cluster->follower.call);
    }
}
