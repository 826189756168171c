/* Opens, steps and closes the cluster's parts, tracks their health, and times the commits. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "broker/cluster/directory.h"
#include "broker/cluster/state.h"
#include "broker/service/timer.h"

static const struct path *first_set(const struct path *own, const struct path *fallback)
{
    return own->text[0] != '\0' ? own : fallback;
}

enum status cluster_etcd_access(const struct config *config, const char *urls,
                                struct etcd_access *access, struct error *error)
{
    const struct cluster_config *cluster = &config->cluster;
    access->ca = *first_set(&cluster->etcd_ca, &config->tls_ca);
    access->certificate = *first_set(&cluster->etcd_cert, &config->tls_cert);
    access->key = *first_set(&cluster->etcd_key, &config->tls_key);
    return etcd_access_parse(access, urls[0] != '\0' ? urls : cluster->etcd, error);
}

enum status cluster_check_config(const struct config *config, struct error *error)
{
    struct etcd_access access;
    if (!config_is_clustered(config)) {
        return STATUS_OK;
    }
    if (cluster_etcd_access(config, "", &access, error) != STATUS_OK) {
        return error_wrap(error, "etcd");
    }
    if (cluster_etcd_access(config, config->cluster.log_etcd, &access, error) != STATUS_OK) {
        return error_wrap(error, "log-etcd");
    }
    if (access.certificate.text[0] == '\0') {
        return error_set(error, STATUS_INVALID,
                         "etcd needs a client certificate; set etcd-cert and etcd-key, or tls-cert "
                         "and tls-key");
    }

    SSL_CTX *context = etcd_access_context(&access, error);
    SSL_CTX_free(context);
    return context != NULL ? STATUS_OK : error->status;
}

void cluster_fail(struct cluster *cluster, const struct error *error)
{
    if (cluster->failure.status == STATUS_OK) {
        cluster->failure = *error;
        error_wrap(&cluster->failure, "stopping at group %" PRIu64,
                   replica_position(cluster->store).commit);
    }
}

bool cluster_take_format(struct cluster *cluster, uint64_t format)
{
    struct error error;
    if (format < DATA_FORMAT || cluster->data_format == DATA_FORMAT) {
        return true;
    }
    if (store_raise_format(cluster->store, &error) != STATUS_OK) {
        cluster_fail(cluster, &error);
        return false;
    }
    cluster->data_format = DATA_FORMAT;
    return true;
}

void cluster_note_health(struct cluster *cluster, struct etcd_health *health,
                         const struct error *outcome)
{
    const struct log *log = cluster->service->log;
    bool was_failing = health->error.status != STATUS_OK;
    if (outcome->status == STATUS_CORRUPT || outcome->status == STATUS_TOOBIG ||
        outcome->status == STATUS_CONFLICT) {
        cluster_fail(cluster, outcome);
    } else if (outcome->status != STATUS_OK && !was_failing) {
        health->since_ms = clock_uptime_ms();
        log_limited(log, &health->warnings, "%s; this broker keeps trying", outcome->message);
    } else if (outcome->status == STATUS_OK && was_failing) {
        log_info(log, "etcd answers again");
    }
    health->error = *outcome;
}

struct member cluster_describe_self(const struct cluster *cluster)
{
    const struct copy *copy = &cluster->follower.copy;
    struct member self = {
        .address = cluster->address,
        .http_port = cluster->service->http_port,
        .version = PROJECT_VERSION,
        .map_format = MAP_FORMAT,
        .id = store_id(cluster->store),
        .role = cluster->service->shard_state.role,
        .term = cluster->term,
        .refused_term = cluster->detector.refused_term,
        .applied =
            copy->in_progress ? copy->position.commit : replica_position(cluster->store).commit,
        .checkpoint = replica_checkpoint_commit(cluster->store),
        .log_bytes = cluster->is_serving ? backpressure_log_bytes(cluster) : 0,
        .is_full = store_disk_is_full(cluster->store),
        .disk_left = backpressure_disk_left(cluster),
    };
    snprintf(self.shard, sizeof self.shard, "%s", cluster->service->shard_state.shard);

    /* Commits of another history must not count toward a majority. */
    if (!cluster->is_admitted) {
        self.applied = 0;
        self.checkpoint = 0;
    }
    if (cluster->successor_until_ms != 0) {
        self.successor = cluster->successor;
    }
    return self;
}

/* A commit waits for clients at most this share of the last one's time, and at most this long. */
#define WAIT_SHARE  3
#define WAIT_US_MAX 5000

static void on_time_up(evutil_socket_t fd, short what, void *context)
{
    struct batching *batching = context;
    (void)fd;
    (void)what;
    batching->until_us = 0;
}

static bool cluster_commit(struct cluster *cluster, struct error *failure)
{
    struct batching *batching = &cluster->batching;
    struct connections *connections = cluster->connections;
    struct store *store = cluster->store;
    uint64_t now_us = clock_uptime_us();
    if (batching->round != 0 && store_durable_round(store) >= batching->round) {
        batching->round = 0;
        batching->client_count = connections->counts[CONNECTIONS_HOLDING];
        batching->until_us =
            now_us + smaller((now_us - batching->began_us) / WAIT_SHARE, WAIT_US_MAX);
    }
    connections_send(connections);

    if (now_us < batching->until_us && !store_checkpoint_is_due(store) &&
        connections->counts[CONNECTIONS_HOLDING] < batching->client_count) {
        if (!evtimer_pending(batching->timer, NULL)) {
            timer_start_us(batching->timer, batching->until_us - now_us);
        }
        return true;
    }

    evtimer_del(batching->timer);
    batching->until_us = 0;
    store_flush(store, FLUSH_BACKGROUND, failure);
    connections_send(connections); /* on a nearly full disk, that may have waited for its round */
    if (batching->round == 0 && store_newest_round(store) > store_durable_round(store)) {
        batching->round = store_newest_round(store);
        batching->began_us = now_us;
    }
    return true;
}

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
    cluster->data_format = 1;
    cluster->address = address_format(&address);
    shard_keys_init(&cluster->keys, config->cluster.shard);
    service->cluster = cluster;
    service->shard_state =
        (struct shard_state){.role = ROLE_JOINING, .shard = config->cluster.shard};

    cluster->stop_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    cluster->batching.timer = evtimer_new(connections->events, on_time_up, &cluster->batching);
    if (cluster->stop_fd < 0 || cluster->batching.timer == NULL) {
        return error_system(error, "cannot set up the cluster's threads");
    }
    return map_sync_open(cluster, error);
}

static void cluster_step(struct cluster *cluster, struct error *failure)
{
    heartbeat_note_progress(&cluster->heartbeat);
    if (failure->status == STATUS_NOTLEADER) {
        leadership_step_down(cluster, failure->message);
        failure->status = STATUS_OK;
    }
    leadership_step(cluster);
    if (cluster->is_serving) {
        map_sync_step(cluster);
    }
    if (failure->status == STATUS_OK && cluster->failure.status != STATUS_OK) {
        *failure = cluster->failure;
    }
}

static void cluster_retire(struct cluster *cluster)
{
    struct error ignored;
    store_checkpoint(cluster->store, &ignored);
    leadership_step_down(cluster, "it is stopping");
}

/* The broker may have failed to start before it had a cluster. */
static void cluster_close(struct cluster *cluster)
{
    if (cluster == NULL) {
        return;
    }

    eventfd_t count = 0;
    eventfd_write(cluster->stop_fd, 1);
    follower_close(cluster);
    detector_close(&cluster->detector);
    background_stop(&cluster->membership_call);
    background_stop(&cluster->map_sync.call);
    heartbeat_close(&cluster->heartbeat);
    eventfd_read(cluster->stop_fd, &count);

    /* The leader's key goes with the lease, so the others need not wait for that to run out. */
    registration_end(&cluster->membership.registration, cluster->membership_call.etcd);
    background_close(&cluster->membership_call);
    map_sync_close(&cluster->map_sync);

    event_drop(cluster->batching.timer);
    etcd_close(cluster->appender.etcd);
    roster_free(&cluster->membership.view.roster);
    roster_free(&cluster->view.roster);
    roster_free(&cluster->directory);
    free(cluster->map);
    if (cluster->stop_fd >= 0) {
        close(cluster->stop_fd);
    }
    free(cluster);
}

const struct cluster_ops CLUSTERED_OPS = {
    .admit = placement_admit,
    .check_tokens = tokens_check_size,
    .reply_replicas = status_reply_replicas,
    .metrics = status_metrics,
    .owns_name = placement_owns_name,
    .find_shards = directory_find_shards,
    .redirect = directory_redirect,
    .is_gone = directory_is_gone,
    .http_port = directory_http_port,
    .has_synced_since = placement_has_synced_since,
    .find_token = tokens_find,
    .step = cluster_step,
    .commit = cluster_commit,
    .retire = cluster_retire,
    .close = cluster_close,
};
