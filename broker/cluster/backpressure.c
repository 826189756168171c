/* When a leader must refuse a write, because etcd or a follower's disk is nearly full. */
#include "broker/cluster/state.h"

#include <inttypes.h>

/* The rest of etcd's quota is for acks, for the largest commit, and for history. */
#define LOGS_SHARE   4
#define IN_USE_SHARE 2
#define LAST_SHARE   4

/* A member reports free space rounded and capped, so that its record seldom changes. */
#define DISK_STEP_BYTES   (256 * KIB)
#define DISK_BYTES_ENOUGH ((uint64_t)16 * 1024 * MIB)

/* A leader has appended commits that its last poll did not see. */
uint64_t backpressure_log_bytes(const struct cluster *cluster)
{
    const struct shard_view *view = &cluster->view;
    return cluster->is_serving ? cluster->appender.end_offset - view->base.offset
                               : view_log_bytes(view);
}

struct trim_rules backpressure_trim_rules(const struct cluster *cluster)
{
    const struct map *map = cluster->map;
    const struct shard *own = &map->shards[cluster->shard];
    uint64_t sharers = 1;
    for (size_t i = 0; i < map->shard_count; i++) {
        sharers += i != cluster->shard && strcmp(map->shards[i].etcd, own->etcd) == 0;
    }
    return (struct trim_rules){
        .replicas = own->replicas,
        .limit_bytes = cluster->setup->config.cluster.etcd_quota / LOGS_SHARE / sharers,
    };
}

static enum status admit_to_log(const struct cluster *cluster, uint64_t pending_bytes,
                                struct error *refusal)
{
    const struct shard_view *view = &cluster->view;
    struct trim_rules rules = backpressure_trim_rules(cluster);
    uint64_t quota = cluster->setup->config.cluster.etcd_quota;

    if (backpressure_log_bytes(cluster) + pending_bytes >= rules.limit_bytes) {
        return error_set(refusal, STATUS_FULL,
                         "the shard's log has reached %" PRIu64 " MiB, and is trimmed only as far "
                         "as %" PRIu64 " of its %" PRIu64 " replicas have stored it; see 'blockq "
                         "cluster status'",
                         rules.limit_bytes / MIB, rules.replicas / 2 + 1, rules.replicas);
    }
    if (view->etcd_bytes >= quota / IN_USE_SHARE) {
        return error_set(refusal, STATUS_FULL,
                         "etcd has %" PRIu64 " MiB in use, half of etcd-quota or more; it should "
                         "hold nothing but blockq's keys",
                         view->etcd_bytes / MIB);
    }
    return STATUS_OK;
}

uint64_t backpressure_disk_left(const struct cluster *cluster)
{
    return replica_disk_left(cluster->store, DISK_BYTES_ENOUGH) / DISK_STEP_BYTES * DISK_STEP_BYTES;
}

/* What this leader's store has grown by in the commits that follow this one. */
static uint64_t growth_after(const struct cluster *cluster, uint64_t commit)
{
    const struct growth_history *history = &cluster->growth_history;
    size_t i = larger(history->count, 1) - 1;
    while (i > 0 && history->marks[i].commit > commit) {
        i--;
    }
    return replica_growth(cluster->store).bytes - history->marks[i].bytes;
}

static bool has_space(const struct cluster *cluster, const struct member *follower,
                      struct write_demand demand)
{
    return !(demand.is_new_data && follower->is_full) &&
           growth_after(cluster, follower->applied) + demand.disk_bytes <= follower->disk_left;
}

enum status backpressure_admit(const struct cluster *cluster, struct write_demand demand,
                               struct error *refusal)
{
    const struct roster *roster = &cluster->view.roster;
    for (size_t i = 0; i < roster->count; i++) {
        const struct member *each = &roster->members[i];
        if (each->role == ROLE_FOLLOWER && !has_space(cluster, each, demand)) {
            return error_set(refusal, STATUS_FULL,
                             "the disk of the follower %s is full; drain queues, free some space "
                             "there, or stop that broker",
                             each->address.text);
        }
    }
    return demand.is_new_data ? admit_to_log(cluster, demand.pending_bytes, refusal) : STATUS_OK;
}

/* A full etcd refuses all writes, even those that would free space. */
bool backpressure_etcd_is_full(const struct cluster *cluster)
{
    uint64_t quota = cluster->setup->config.cluster.etcd_quota;
    return cluster->is_serving && cluster->view.etcd_bytes >= quota - quota / LAST_SHARE;
}

static void mark_growth(struct growth_history *history, struct growth_mark mark)
{
    if (history->count > 0 && mark.bytes == history->marks[history->count - 1].bytes) {
        return;
    }
    if (history->count == GROWTH_MARKS_MAX) {
        history->count--;
        memmove(history->marks, history->marks + 1, history->count * sizeof mark);
    }
    history->marks[history->count++] = mark;
}

void backpressure_update(struct cluster *cluster)
{
    mark_growth(&cluster->growth_history, replica_growth(cluster->store));
    replica_freeze(cluster->store, backpressure_etcd_is_full(cluster));
}
