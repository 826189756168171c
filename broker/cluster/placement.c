/* Which shard, and which of its brokers, each name and each command belongs to. */
#include "broker/cluster/state.h"

#include "broker/call/arguments.h"
#include "broker/cluster/directory.h"
#include "common/clock.h"
#include "common/routing.h"
#include "common/text.h"
#include "store/model/files/span.h"
#include "store/model/zones/zone.h"

/* A follower that has not caught up for this long may have missed a revoked token. */
#define LOGIN_TRUST_MS 5000

/* The shard that a command's arguments have named so far. */
struct destination {
    struct call *call;
    const struct cluster *cluster;
    size_t shard;
    bool is_moving; /* an edit of the map is under way that would change that */
};

/* Below such a prefix, dead letters go with their source and the other names do not. */
static bool ends_within_suffix(struct slice prefix)
{
    for (size_t size = 1; size < sizeof DEAD_LETTER_SUFFIX; size++) {
        if (slice_ends_with(prefix, slice_at(DEAD_LETTER_SUFFIX, size))) {
            return true;
        }
    }
    return false;
}

/* All names up to the map's next border are in the same shard, so one of them is enough. */
static bool find_misplaced_name(struct store *store, const struct map *map, size_t shard,
                                struct name *name)
{
    bool more = span_seek_name(store_change(store), slice_of(""), name);
    while (more && map_shard_of_name(map, name_slice(name)) == shard) {
        struct successor next = name_successor(name_slice(name));
        struct name border;
        if (ends_within_suffix(name_slice(&map_match(map, name_slice(name))->prefix))) {
            more = span_seek_name(store_change(store), slice_at(next.bytes, next.size), name);
        } else {
            more = map_next_border(map, name_slice(name), &border) &&
                   span_seek_name(store_change(store), name_slice(&border), name);
        }
    }
    return more;
}

static bool find_misplaced_zone(struct store *store, const struct map *map, size_t shard,
                                struct name *prefix)
{
    struct zone zone;
    bool more = zone_seek(store_change(store), slice_of(""), &zone);
    while (more && map_match(map, name_slice(&zone.prefix))->shard == shard) {
        more = map_next_border(map, name_slice(&zone.prefix), prefix) &&
               zone_seek(store_change(store), name_slice(prefix), &zone);
    }
    if (more) {
        *prefix = zone.prefix;
    }
    return more;
}

bool placement_find_misplaced(struct store *store, const struct map *map, size_t shard,
                              struct name *misplaced)
{
    return find_misplaced_name(store, map, shard, misplaced) ||
           find_misplaced_zone(store, map, shard, misplaced);
}

bool placement_is_valid(struct cluster *cluster)
{
    struct store *store = cluster->store;
    struct name misplaced;
    struct error error;

    store_begin(store, store_moment_now());
    if (placement_find_misplaced(store, cluster->map, cluster->shard, &misplaced)) {
        change_fail(
            store_change(store), STATUS_CONFLICT,
            "it holds the name or zone '%.*s', which the map gives to another shard; assign "
            "a prefix of it to '%s', with 'blockq cluster assign'",
            NAME_ARGS(misplaced), cluster->service->shard_state.shard);
    }
    if (store_end(store, &error) == STATUS_OK) {
        return true;
    }
    log_limited(cluster->service->log, &cluster->misplaced_warnings,
                "this broker does not serve: %s", error.message);
    return false;
}

bool placement_owns_name(const struct cluster *cluster, struct slice name, struct error *refusal)
{
    const struct map *map = cluster->map;
    const struct map *next = cluster->map_sync.next_map;
    size_t shard = map_shard_of_name(map, name);
    if (shard == cluster->shard && next != NULL) {
        shard = map_shard_of_name(next, name);
    }
    if (shard != cluster->shard) {
        error_set(refusal, STATUS_INVALID,
                  "'%s' is in the shard '%s', and dead letters cannot go across shards",
                  text_excerpt(name).text, map->shards[shard].name);
    }
    return shard == cluster->shard;
}

static bool fail_across(const struct destination *destination, size_t other, const char *advice)
{
    const struct shard *shards = destination->cluster->map->shards;
    return change_fail(destination->call->change, STATUS_INVALID,
                       "%s cannot reach across shards, here '%s' and '%s'; %s",
                       destination->call->in_transaction ? "a transaction"
                                                         : destination->call->command->name,
                       shards[destination->shard].name, shards[other].name, advice);
}

static void note_text(struct destination *destination, struct slice text, const char *advice)
{
    const struct map *next = destination->cluster->map_sync.next_map;
    size_t shard = map_match(destination->cluster->map, text)->shard;
    if (destination->shard != NO_SHARD && destination->shard != shard) {
        fail_across(destination, shard, advice);
    }
    destination->shard = shard;
    destination->is_moving =
        destination->is_moving || (next != NULL && map_match(next, text)->shard != shard);
}

static void note_range(struct destination *destination)
{
    static const char ADVICE[] = "name a range within one";
    struct slice prefix = call_text(destination->call, ARG_PREFIX);
    struct slice from = call_text(destination->call, ARG_FROM_NAME);
    struct slice start = slice_compare(from, prefix) > 0 ? from : prefix;
    struct name border;

    note_text(destination, start, ADVICE);
    for (bool more = map_next_border(destination->cluster->map, start, &border);
         more && call_selects_name(destination->call, name_slice(&border));
         more = map_next_border(destination->cluster->map, name_slice(&border), &border)) {
        note_text(destination, name_slice(&border), ADVICE);
    }
}

static void note_arguments(struct destination *destination)
{
    static const enum parameter_id NAMES[] = {ARG_NAME, ARG_SOURCE, ARG_TARGET, ARG_QUEUE,
                                              ARG_TOPIC};
    static const char ADVICE[] = "'blockq move' and 'blockq cp' carry data from one to another";
    struct call *call = destination->call;

    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (call_has(call, NAMES[i])) {
            note_text(destination, routing_stem(call_text(call, NAMES[i])), ADVICE);
        }
    }
    if (call_has(call, ARG_SUBSCRIBER)) {
        note_text(destination, routing_stem(call_text(call, ARG_SUBSCRIBER)),
                  "a subscriber must be in its topic's");
    }
    for (size_t i = 0; i < call->others.count; i++) {
        note_text(destination, routing_stem(other_name(call->others, i)),
                  "lease from each shard's queues on its own");
    }
    if (call_has(call, ARG_ZONE)) {
        note_text(destination, call_text(call, ARG_ZONE), ADVICE);
    }
    for (size_t i = 0; call_has(call, ARG_SETTINGS) && i + 1 < call->list_count; i += 2) {
        struct slice value = call->list[i + 1];
        if (slice_is_word(call->list[i], setting_name(SETTING_DEAD_LETTER)) && value.size > 0) {
            note_text(destination, routing_stem(value), "dead letters stay in their source's");
        }
    }
}

bool placement_require_leader(struct call *call, size_t shard)
{
    const struct cluster *cluster = call->session->service->cluster;
    struct error error;
    if (cluster->map != NULL && shard != cluster->shard) {
        directory_redirect(cluster, cluster->map->shards[shard].name, &error);
    } else if (!cluster->is_serving) {
        shard_state_redirect(&cluster->service->shard_state, &error);
    } else {
        replica_confirm_leadership(call->store);
        return true;
    }
    return change_fail_with(call->change, &error);
}

bool placement_knows_login(const struct session *session)
{
    const struct cluster *cluster = session->service->cluster;
    uint64_t caught_up_ms = cluster->follower.caught_up_ms;
    return session->login.account_id == 0 ||
           (caught_up_ms != 0 && clock_uptime_ms() < caught_up_ms + LOGIN_TRUST_MS);
}

bool placement_has_synced_since(const struct cluster *cluster, uint64_t uptime_ms)
{
    return cluster->service->shard_state.role == ROLE_FOLLOWER &&
           cluster->follower.caught_up_ms != 0 && cluster->follower.synced_ms > uptime_ms;
}

/* If such a command does write, the store refuses it. */
static bool is_stale_read(const struct call *call)
{
    const struct command *command = call->command;
    return call->session->takes_stale_reads &&
           call->session->service->shard_state.role == ROLE_FOLLOWER &&
           placement_knows_login(call->session) && command->runs_on != RUNS_ON_LEADER &&
           (command->reads_only || command->access == ACCESS_LOGGED_IN);
}

bool placement_admit(struct call *call)
{
    const struct cluster *cluster = call->session->service->cluster;
    struct transaction *transaction = &call->session->transaction;
    if (call->command->runs_on == RUNS_ON_ANY) {
        return true;
    }
    if (cluster->map == NULL) {
        return placement_require_leader(call, NO_SHARD);
    }

    bool is_bound = call->in_transaction && transaction->has_names;
    struct destination destination = {call, cluster, .shard = is_bound ? cluster->shard : NO_SHARD};
    if (call->command->runs_on == RUNS_ON_HOME) {
        destination.shard = HOME_SHARD;
    } else if (call->command->runs_on == RUNS_ON_RANGE) {
        note_range(&destination);
    } else {
        note_arguments(&destination);
    }
    transaction->has_names = call->in_transaction && destination.shard != NO_SHARD;

    size_t shard = destination.shard == NO_SHARD ? cluster->shard : destination.shard;
    if (destination.is_moving) {
        change_fail(call->change, STATUS_NOTLEADER,
                    "that zone is going to another shard; try again");
    }
    return !change_failed(call->change) && ((shard == cluster->shard && is_stale_read(call)) ||
                                            placement_require_leader(call, shard));
}
