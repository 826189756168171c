#include "broker/cluster/sharing.h"

#include <stdio.h>
#include <stdlib.h>

#include "broker/cluster/admission.h"
#include "broker/cluster/office.h"
#include "broker/cluster/placement.h"
#include "broker/cluster/saved_map.h"
#include "broker/cluster/settings.h"
#include "broker/cluster/tokens.h"

#define PAUSE_MS  20
#define PERIOD_MS 500

#define UNSETTLED UINT64_MAX

static void begin_edit(struct cluster *cluster, const char *key, int64_t revision)
{
    struct sharing *sharing = &cluster->sharing;
    replica_doubt(cluster->store);
    sharing->edit.key = key;
    sharing->edit.revision = revision;
    sharing->edit.claim = sharing->claim;
    sharing->edit_round = store_newest_round(cluster->store);
    sharing->edit_is_confirmed = false;
}

static void end_edit(struct sharing *sharing)
{
    free(sharing->next_map);
    sharing->next_map = NULL;
    sharing->edit.key = NULL;
    sharing->edit_is_confirmed = false;
}

enum status sharing_edit_map(struct cluster *cluster, struct map *next, struct error *error)
{
    if (map_format(next, &cluster->sharing.edit.value, error) != STATUS_OK) {
        free(next);
        return error->status;
    }
    cluster->sharing.next_map = next;
    begin_edit(cluster, KEY_MAP, cluster->map->revision);
    return STATUS_OK;
}

void sharing_leave_office(struct sharing *sharing)
{
    end_edit(sharing);
    sharing->claim = 0;
}

/* The home shard publishes its tokens, and each of the others makes its own match them. */
static void settle_tokens(struct cluster *cluster)
{
    struct sharing *sharing = &cluster->sharing;
    struct store *store = cluster->store;
    struct slice shared = buffer_slice(&sharing->tokens);
    struct buffer *own = &sharing->edit.value;
    struct error error;

    store_begin(store, store_moment_now());
    tokens_describe(store, own);
    bool differ = !change_failed(store_change(store)) && !tokens_match(buffer_slice(own), shared);
    if (differ && cluster->shard == HOME_SHARD) {
        begin_edit(cluster, KEY_TOKENS, sharing->tokens_revision);
    } else if (differ && shared.size > 0) {
        change_classify(store_change(store), WRITE_DELETE);
        tokens_adopt(store, shared);
        cluster->service->token_epoch++;
    }
    sharing->tokens_failed = store_end(store, &error) != STATUS_OK;
    if (sharing->tokens_failed) {
        log_limited(cluster->service->log, &sharing->warnings,
                    "cannot keep the shards' tokens in step: %s", error.message);
    }
    sharing->settled_epoch = cluster->service->token_epoch;
}

/* Brokers that are down leave no record, so most of each shard must be there to vouch for it. */
static bool is_upgraded(const struct cluster *cluster, const struct shard *shard)
{
    uint64_t count = 0;
    for (size_t i = 0; i < cluster->directory.count; i++) {
        const struct member *each = &cluster->directory.members[i];
        if (each->map_format < MAP_FORMAT) {
            return false;
        }
        count += strcmp(each->shard, shard->name) == 0;
    }
    return count > shard->replicas / 2;
}

/* Older brokers cannot read the new map, so from then on none can join. */
static void raise_format(struct cluster *cluster)
{
    for (size_t i = 0; i < cluster->map->shard_count; i++) {
        if (!is_upgraded(cluster, &cluster->map->shards[i])) {
            return;
        }
    }

    /* The next step tries again if memory ran out. */
    struct error ignored;
    struct map *next = map_copy(cluster->map, &ignored);
    if (next != NULL) {
        next->format = MAP_FORMAT;
        sharing_edit_map(cluster, next, &ignored);
    }
}

void sharing_step(struct cluster *cluster)
{
    struct sharing *sharing = &cluster->sharing;
    if (sharing_can_edit(sharing) && cluster->map->shard_count > 1 &&
        sharing->settled_epoch != cluster->service->token_epoch) {
        settle_tokens(cluster);
    }
    if (sharing_can_edit(sharing) && cluster->map->format < MAP_FORMAT) {
        raise_format(cluster);
    }
    if (!sharing_can_edit(sharing) && !sharing->edit_is_confirmed &&
        store_durable_round(cluster->store) >= sharing->edit_round) {
        sharing->edit_is_confirmed = true;
        errand_hurry(&sharing->errand);
    }
}

static bool prepare(void *context)
{
    struct cluster *cluster = context;
    struct sharing *sharing = &cluster->sharing;
    struct atlas *atlas = &sharing->atlas;

    /* The thread gets a copy of the edit, which the loop may drop at any time. */
    struct buffer value = atlas->edit.value;
    buffer_reset(&value, 0);
    atlas->edit = (struct edit){0};
    if (sharing->edit_is_confirmed) {
        buffer_append(&value, sharing->edit.value.data, sharing->edit.value.size);
        atlas->edit = value.failed ? atlas->edit : sharing->edit;
    }
    atlas->edit.value = value;

    sharing->run_term = cluster->term;
    atlas->claims = cluster->term != 0 && (sharing->claim == 0 || atlas->edit.key != NULL);
    atlas->self = office_describe(cluster);
    atlas->map_revision = cluster->map == NULL ? 0 : cluster->map->revision;
    atlas->tokens_revision = sharing->tokens_revision;
    return true;
}

static void run(void *context)
{
    struct sharing *sharing = &((struct cluster *)context)->sharing;
    atlas_run(&sharing->atlas, sharing->errand.etcd);
}

static enum status reach_log(struct cluster *cluster, struct error *error)
{
    const struct config *config = &cluster->setup->config;
    const struct shard *shard = &cluster->map->shards[cluster->shard];
    struct etcd_access access;
    if (config->cluster.log_etcd[0] != '\0' && strcmp(config->cluster.log_etcd, shard->etcd) != 0) {
        return error_set(error, STATUS_CONFLICT,
                         "the map says that the shard '%s' keeps its log in %s; leave out log-etcd",
                         shard->name, shard->etcd[0] == '\0' ? "the map's etcd" : shard->etcd);
    }

    cluster->sharing.atlas.shard = *shard;
    if (settings_access(config, shard->etcd, &access, error) != STATUS_OK ||
        office_open(cluster, &access, error) != STATUS_OK) {
        return error->status;
    }
    return follower_open(cluster, &access, error);
}

void sharing_save_map(const struct cluster *cluster)
{
    struct error error;
    if (cluster->is_admitted &&
        saved_map_write(cluster->setup->config.data.text, cluster->map, &error) != STATUS_OK) {
        log_warn(cluster->service->log, "the folder's copy of the map is out of date: %s",
                 error.message);
    }
}

static void take_map(struct cluster *cluster, struct map *map)
{
    struct error error;
    bool is_first = cluster->map == NULL;
    free(cluster->map);
    cluster->map = map;
    cluster->shard = map_find_shard(map, slice_of(cluster->service->shard_state.shard));
    waiters_wake_all(&cluster->service->waiters);

    if (map->format == MAP_FORMAT && store_raise_format(cluster->store, &error) != STATUS_OK) {
        office_fail(cluster, &error);
    }
    sharing_save_map(cluster);
    if (is_first && reach_log(cluster, &error) != STATUS_OK) {
        office_fail(cluster, &error);
    }
    if (cluster->is_serving && !placement_is_sound(cluster)) {
        office_leave(cluster, "the map would hide some of its data");
    }
}

static void take_results(struct cluster *cluster)
{
    struct sharing *sharing = &cluster->sharing;
    struct atlas *atlas = &sharing->atlas;

    roster_free(&cluster->directory);
    cluster->directory = atlas->directory;
    atlas->directory = (struct roster){0};
    if (atlas->new_tokens_revision != 0) {
        buffer_free(&sharing->tokens);
        sharing->tokens = atlas->tokens;
        atlas->tokens = (struct buffer){0};
        sharing->tokens_revision = atlas->new_tokens_revision;
        sharing->settled_epoch = UNSETTLED;
    }
    if (sharing->tokens_failed) {
        sharing->settled_epoch = UNSETTLED;
    }
    if (atlas->map != NULL) {
        take_map(cluster, atlas->map);
        atlas->map = NULL;
    }

    if (atlas->claims && sharing->run_term == cluster->term) {
        sharing->claim = atlas->claim;
        if (atlas->edit.key != NULL) {
            end_edit(sharing);
            sharing->settled_epoch = UNSETTLED;
            waiters_wake(&cluster->service->waiters, slice_of(""));
        }
    }
}

static void finish(void *context)
{
    struct cluster *cluster = context;
    const struct error *outcome = &cluster->sharing.atlas.outcome;
    office_note_contact(cluster, &cluster->map_contact, outcome);
    if (outcome->status == STATUS_OK) {
        take_results(cluster);
        office_try_serving(cluster);
    } else if (!cluster->is_serving) {
        /* It cannot serve without a claim, and another broker may have better luck. */
        office_leave(cluster, outcome->message);
    }
}

enum status sharing_open(struct cluster *cluster, struct error *error)
{
    const struct config *config = &cluster->setup->config;
    struct sharing *sharing = &cluster->sharing;
    struct atlas *atlas = &sharing->atlas;
    struct errand_plan plan = {cluster, prepare, run, finish, PAUSE_MS, PERIOD_MS};
    struct etcd_access access;

    atlas->keys = &cluster->keys;
    atlas->shard.replicas = config->cluster.replicas;
    memcpy(atlas->shard.name, config->cluster.shard, sizeof atlas->shard.name);
    memcpy(atlas->shard.etcd, config->cluster.log_etcd, sizeof atlas->shard.etcd);
    atlas->presence = (struct presence){
        .key = etcd_text_of(KEYS_DIRECTORY "%s/%s", atlas->shard.name, cluster->address.text),
        .lease_seconds = DIRECTORY_LEASE_SECONDS,
    };

    if (saved_map_read(config->data.text, &atlas->saved_map, error) != STATUS_OK ||
        settings_access(config, "", &access, error) != STATUS_OK ||
        errand_open(&sharing->errand, cluster->connections->events, plan, &access, cluster->stop_fd,
                    error) != STATUS_OK) {
        return error->status;
    }
    atlas->refusal.status = admission_check_founder(cluster, &atlas->refusal);
    etcd_watch(sharing->errand.etcd, KEYS_SHARED);
    return STATUS_OK;
}

void sharing_close(struct sharing *sharing)
{
    presence_end(&sharing->atlas.presence, sharing->errand.etcd);
    errand_close(&sharing->errand);
    atlas_free(&sharing->atlas);
    end_edit(sharing);
    buffer_free(&sharing->edit.value);
    buffer_free(&sharing->tokens);
}
