#include "client/cluster/shard_map.h"

#include "client/wire/reply.h"
#include "common/routing.h"

void shard_map_copy(struct shard_map *copy, const struct shard_map *original)
{
    *copy = *original;
    if (copy->reply != NULL) {
        reply_share(copy->reply);
    }
}

void shard_map_forget(struct shard_map *shard_map)
{
    unsigned generation = shard_map->generation + (shard_map->reply != NULL ? 1 : 0);
    blockq_reply_free(shard_map->reply);
    *shard_map = (struct shard_map){.generation = generation, .origin = shard_map->origin};
}

static bool have_same_zones(const blockq_reply *one_reply, const blockq_reply *other_reply)
{
    const blockq_reply *ones = blockq_reply_find(one_reply, "zones");
    const blockq_reply *others = blockq_reply_find(other_reply, "zones");
    bool are_same = blockq_reply_count(ones) == blockq_reply_count(others);
    for (size_t i = 0; are_same && i < blockq_reply_count(ones); i++) {
        const blockq_reply *one = blockq_reply_element(ones, i);
        const blockq_reply *other = blockq_reply_element(others, i);
        are_same = slice_equal(reply_slice(one, "prefix"), reply_slice(other, "prefix")) &&
                   slice_equal(reply_slice(one, "shard"), reply_slice(other, "shard"));
    }
    return are_same;
}

/* Empty if no zone matches. */
static struct slice owner_of(const blockq_reply *reply, struct slice name)
{
    const blockq_reply *zones = blockq_reply_find(reply, "zones");

    /* They are sorted, so the last that matches is the longest. */
    for (size_t i = blockq_reply_count(zones); i > 0; i--) {
        const blockq_reply *zone = blockq_reply_element(zones, i - 1);
        if (slice_starts_with(name, reply_slice(zone, "prefix"))) {
            return reply_slice(zone, "shard");
        }
    }
    return slice_of("");
}

blockq_status shard_map_adopt(struct shard_map *shard_map, blockq_reply *reply,
                              struct failure *failure)
{
    if (owner_of(reply, slice_of("")).size == 0) {
        blockq_reply_free(reply);
        return failure_set(failure, BLOCKQ_NOTLEADER, "the cluster's map has no home shard yet");
    }
    if (shard_map->reply == NULL) {
        shard_map->first = shard_name_of(reply_slice(reply, "shard"));
    }
    if (!have_same_zones(shard_map->reply, reply)) {
        shard_map->generation++;
    }
    blockq_reply_free(shard_map->reply);
    shard_map->reply = reply;
    shard_map->is_cluster = true;
    return BLOCKQ_OK;
}

static struct slice shard_for(const struct shard_map *shard_map, const struct settings *settings,
                              struct route route)
{
    const char *chosen = settings->texts[BLOCKQ_CLIENT_SHARD];
    switch (route.scope) {
    case SCOPE_NAME:
        return owner_of(shard_map->reply, routing_stem(route.name));
    case SCOPE_PREFIX:
        return owner_of(shard_map->reply, route.name);
    case SCOPE_HOME:
        return reply_slice(shard_map->reply, "home");
    default:
        if (route.scope == SCOPE_SHARD && route.name.size > 0) {
            return route.name;
        }
        return slice_of(chosen != NULL ? chosen : shard_map->first.text);
    }
}

struct destination shard_map_resolve(const struct shard_map *shard_map,
                                     const struct settings *settings, struct route route)
{
    if (route.scope == SCOPE_BROKER) {
        return (struct destination){.role = ROLE_NAMED};
    }
    bool is_stale = settings_get(settings, BLOCKQ_CLIENT_STALE) == 1;
    struct destination destination = {.role =
                                          is_stale && route.is_read ? ROLE_MEMBER : ROLE_LEADER};
    if (shard_map->reply != NULL) {
        destination.shard = shard_name_of(shard_for(shard_map, settings, route));
    }
    return destination;
}

static const blockq_reply *find_shard(const struct shard_map *shard_map, const char *name)
{
    const blockq_reply *shards = blockq_reply_find(shard_map->reply, "shards");
    for (size_t i = 0; i < blockq_reply_count(shards); i++) {
        const blockq_reply *shard = blockq_reply_element(shards, i);
        if (slice_equal(reply_slice(shard, "name"), slice_of(name))) {
            return shard;
        }
    }
    return NULL;
}

bool shard_map_has_shard(const struct shard_map *shard_map, const char *shard)
{
    return find_shard(shard_map, shard) != NULL;
}

bool shard_map_find_leader(const struct shard_map *shard_map, const char *shard,
                           struct address *leader)
{
    return reply_address(blockq_reply_find(find_shard(shard_map, shard), "leader"), leader);
}

static bool owns(const struct shard_map *shard_map, const char *shard, struct slice stem)
{
    return slice_equal(owner_of(shard_map->reply, stem), slice_of(shard));
}

/* The prefix "jobs.de" also covers "jobs.dead", which lives with "jobs". */
static bool owns_dead_letters(const struct shard_map *shard_map, const char *shard,
                              struct slice prefix)
{
    for (size_t size = 0; size < strlen(DEAD_LETTER_SUFFIX); size++) {
        if (slice_ends_with(prefix, slice_at(DEAD_LETTER_SUFFIX, size)) &&
            owns(shard_map, shard, routing_stem(slice_at(prefix.data, prefix.size - size)))) {
            return true;
        }
    }
    return false;
}

bool shard_map_may_hold(const struct shard_map *shard_map, const char *shard, struct slice prefix)
{
    const blockq_reply *zones = blockq_reply_find(shard_map->reply, "zones");
    for (size_t i = 0; i < blockq_reply_count(zones); i++) {
        const blockq_reply *zone = blockq_reply_element(zones, i);
        if (slice_starts_with(reply_slice(zone, "prefix"), prefix) &&
            slice_equal(reply_slice(zone, "shard"), slice_of(shard))) {
            return true;
        }
    }
    return owns(shard_map, shard, prefix) || owns_dead_letters(shard_map, shard, prefix);
}

static void add(struct candidates *candidates, const struct address *address)
{
    if (candidates->count < CANDIDATES_MAX &&
        !address_is_among(address, candidates->addresses, candidates->count)) {
        candidates->addresses[candidates->count++] = *address;
    }
}

static void add_members(struct candidates *candidates, const blockq_reply *shard)
{
    struct address address;
    if (reply_address(blockq_reply_find(shard, "leader"), &address)) {
        add(candidates, &address);
    }
    const blockq_reply *brokers = blockq_reply_find(shard, "brokers");
    for (size_t i = 0; i < blockq_reply_count(brokers); i++) {
        if (reply_address(blockq_reply_element(brokers, i), &address)) {
            add(candidates, &address);
        }
    }
}

static void add_other_shards(struct candidates *candidates, const struct shard_map *shard_map,
                             const blockq_reply *own)
{
    const blockq_reply *shards = blockq_reply_find(shard_map->reply, "shards");
    for (size_t i = 0; i < blockq_reply_count(shards); i++) {
        if (blockq_reply_element(shards, i) != own) {
            add_members(candidates, blockq_reply_element(shards, i));
        }
    }
}

void shard_map_list_candidates(const struct shard_map *shard_map, const struct endpoint *endpoint,
                               const struct destination *destination, struct candidates *candidates)
{
    const blockq_reply *shard = find_shard(shard_map, destination->shard.text);
    candidates->count = 0;
    if (destination->role == ROLE_MEMBER) {
        /* For a stale read the named brokers go first, unless they are of another shard. */
        struct candidates other_shards = {0};
        add_other_shards(&other_shards, shard_map, shard);
        for (size_t i = 0; i < endpoint->address_count; i++) {
            if (!address_is_among(&endpoint->addresses[i], other_shards.addresses,
                                  other_shards.count)) {
                add(candidates, &endpoint->addresses[i]);
            }
        }
    }
    add_members(candidates, shard);
    for (size_t i = 0; i < endpoint->address_count; i++) {
        add(candidates, &endpoint->addresses[i]);
    }
    if (destination->role != ROLE_NAMED) {
        add_other_shards(candidates, shard_map, shard);
    }
}
