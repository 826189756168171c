/* Opens, steps and closes the parts. */
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/cluster/office.h"

enum status cluster_open(struct connections *connections, const struct setup *setup, uint16_t port,
                         struct error *error)
{
    const struct config *config = &setup->config;
    struct service *service = connections->service;
    if (!config_is_clustered(config)) {
        return STATUS_OK;
    }

    struct cluster *cluster = calloc(1, sizeof *cluster);
    if (cluster == NULL) {
        return error_no_memory(error);
    }
    struct address address = config_advertised(config, port);
    cluster->connections = connections;
    cluster->service = service;
    cluster->store = service->store;
    cluster->setup = setup;
    cluster->address = address_format(&address);
    shard_keys_init(&cluster->keys, config->cluster.shard);
    service->cluster = cluster;
    service->shard_state =
        (struct shard_state){.role = ROLE_JOINING, .shard = config->cluster.shard};

    cluster->stop_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (cluster->stop_fd < 0 || !pace_open(&cluster->pace, connections->events)) {
        return error_system(error, "cannot set up the cluster's threads");
    }
    return sharing_open(cluster, error);
}

void cluster_step(struct cluster *cluster, struct error *failure)
{
    if (cluster == NULL) {
        return;
    }

    heartbeat_pulse(&cluster->heartbeat);
    if (failure->status == STATUS_NOTLEADER) {
        office_leave(cluster, failure->message);
        failure->status = STATUS_OK;
    }
    office_step(cluster);
    if (cluster->is_serving) {
        sharing_step(cluster);
    }
    if (failure->status == STATUS_OK && cluster->failure.status != STATUS_OK) {
        *failure = cluster->failure;
    }
}

void cluster_commit(struct cluster *cluster, struct error *failure)
{
    pace_commit(&cluster->pace, cluster->connections, failure);
}

void cluster_retire(struct cluster *cluster)
{
    struct error ignored;
    if (cluster != NULL) {
        store_checkpoint(cluster->store, &ignored);
        office_leave(cluster, "it is stopping");
    }
}

void cluster_close(struct cluster *cluster)
{
    if (cluster == NULL) {
        return;
    }

    eventfd_t count = 0;
    eventfd_write(cluster->stop_fd, 1);
    follower_close(cluster);
    errand_stop(&cluster->survey_errand);
    errand_stop(&cluster->sharing.errand);
    heartbeat_close(&cluster->heartbeat);
    eventfd_read(cluster->stop_fd, &count);

    /* The leader's key goes with the lease, so the others need not wait for that to run out. */
    presence_end(&cluster->survey.presence, cluster->survey_errand.etcd);
    errand_close(&cluster->survey_errand);
    sharing_close(&cluster->sharing);

    pace_close(&cluster->pace);
    etcd_close(cluster->appender.etcd);
    roster_free(&cluster->survey.outlook.roster);
    roster_free(&cluster->outlook.roster);
    roster_free(&cluster->directory);
    free(cluster->map);
    if (cluster->stop_fd >= 0) {
        close(cluster->stop_fd);
    }
    free(cluster);
}
