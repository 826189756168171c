#include "broker/cluster/map.h"

#include <assert.h>
#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>

#include "broker/cluster/keys.h"
#include "common/disk.h"
#include "common/routing.h"

size_t map_find_shard(const struct map *map, struct slice name)
{
    for (size_t i = 0; i < map->shard_count; i++) {
        if (slice_equal(name, slice_of(map->shards[i].name))) {
            return i;
        }
    }
    return NO_SHARD;
}

/* Of the prefixes of a text, a longer one sorts later. */
const struct assignment *map_match(const struct map *map, struct slice text)
{
    assert(map->assignment_count > 0);
    size_t i = map->assignment_count - 1;
    while (i > 0 && !slice_starts_with(text, name_slice(&map->assignments[i].prefix))) {
        i--;
    }
    return &map->assignments[i];
}

size_t map_shard_of_name(const struct map *map, struct slice name)
{
    return map_match(map, routing_stem(name))->shard;
}

bool map_next_border(const struct map *map, struct slice after, struct name *border)
{
    struct name nearest = {0};
    for (size_t i = 1; i < map->assignment_count; i++) {
        /* No byte of UTF-8 is the highest, so the last can always be raised. */
        struct name edge = map->assignments[i].prefix;
        if (slice_compare(name_slice(&edge), after) <= 0) {
            edge.bytes[edge.size - 1]++;
        }
        if (slice_compare(name_slice(&edge), after) > 0 &&
            (nearest.size == 0 || slice_compare(name_slice(&edge), name_slice(&nearest)) < 0)) {
            nearest = edge;
        }
    }
    *border = nearest;
    return nearest.size > 0;
}

enum status map_add_shard(struct map *map, const struct shard *shard, struct error *error)
{
    if (map->shard_count == SHARDS_MAX) {
        return error_set(error, STATUS_TOOBIG, "a cluster has at most %d shards", SHARDS_MAX);
    }
    map->shards[map->shard_count++] = *shard;
    map->assignment_count = larger(map->assignment_count, 1);
    return STATUS_OK;
}

void map_remove_shard(struct map *map, size_t shard)
{
    assert(shard != HOME_SHARD && shard < map->shard_count);
    struct shard *removed = &map->shards[shard];
    memmove(removed, removed + 1, (--map->shard_count - shard) * sizeof *removed);
    for (size_t i = 0; i < map->assignment_count; i++) {
        struct assignment *each = &map->assignments[i];
        assert(each->shard != shard);
        each->shard -= each->shard > shard ? 1 : 0;
    }
}

enum status map_assign(struct map *map, struct slice prefix, size_t shard, struct error *error)
{
    size_t place = 0;
    while (place < map->assignment_count &&
           slice_compare(name_slice(&map->assignments[place].prefix), prefix) < 0) {
        place++;
    }

    struct assignment *found = &map->assignments[place];
    if (place < map->assignment_count && slice_equal(name_slice(&found->prefix), prefix)) {
        memmove(found, found + 1, (--map->assignment_count - place) * sizeof *found);
    }

    /* What a shorter prefix says already needs no assignment of its own. */
    if (prefix.size > 0 && map_match(map, prefix)->shard == shard) {
        return STATUS_OK;
    }
    if (map->assignment_count == ASSIGNMENTS_MAX) {
        return error_set(error, STATUS_TOOBIG, "the map holds at most %d zones", ASSIGNMENTS_MAX);
    }
    memmove(found + 1, found, (map->assignment_count++ - place) * sizeof *found);
    name_set(&found->prefix, prefix);
    found->shard = shard;
    return STATUS_OK;
}

static bool take_shard(struct map *map, json_t *item)
{
    const char *name = NULL;
    const char *etcd = NULL;
    json_int_t replicas = 0;
    if (json_unpack(item, "{s:s, s:I, s:s}", "name", &name, "replicas", &replicas, "etcd", &etcd) !=
            0 ||
        !config_is_shard_name(name) || replicas < 1 || replicas > REPLICAS_MAX ||
        strlen(etcd) >= ETCD_URLS_SIZE || map->shard_count == SHARDS_MAX) {
        return false;
    }

    struct shard *shard = &map->shards[map->shard_count++];
    shard->replicas = (uint64_t)replicas;
    snprintf(shard->name, sizeof shard->name, "%s", name);
    snprintf(shard->etcd, sizeof shard->etcd, "%s", etcd);
    return true;
}

static bool take_assignment(struct map *map, json_t *item)
{
    const char *prefix = NULL;
    const char *shard = NULL;
    if (json_unpack(item, "{s:s, s:s}", "prefix", &prefix, "shard", &shard) != 0 ||
        strlen(prefix) > DEAD_NAME_BYTES_MAX || map->assignment_count == ASSIGNMENTS_MAX) {
        return false;
    }

    struct assignment *next = &map->assignments[map->assignment_count++];
    name_set(&next->prefix, slice_of(prefix));
    next->shard = map_find_shard(map, slice_of(shard));
    bool in_order = next == map->assignments
                        ? next->prefix.size == 0
                        : slice_compare(name_slice(&next[-1].prefix), slice_of(prefix)) < 0;
    return in_order && next->shard != NO_SHARD;
}

static bool take_map(struct map *map, json_t *root)
{
    json_t *shards = NULL;
    json_t *zones = NULL;
    json_int_t format = 0;
    bool valid = json_unpack(root, "{s:I, s:o, s:o}", "format", &format, "shards", &shards, "zones",
                             &zones) == 0 &&
                 format >= 1 && format <= MAP_FORMAT;
    map->format = (int)format;

    for (size_t i = 0; valid && i < json_array_size(shards); i++) {
        valid = take_shard(map, json_array_get(shards, i));
    }
    for (size_t i = 0; valid && i < json_array_size(zones); i++) {
        valid = take_assignment(map, json_array_get(zones, i));
    }
    return valid && map->assignment_count > 0;
}

struct map *map_parse(struct etcd_entry entry, struct error *error)
{
    struct map *map = calloc(1, sizeof *map);
    if (map == NULL) {
        error_no_memory(error);
        return NULL;
    }
    map->format = MAP_FORMAT;
    map->revision = entry.changed_at;
    if (map->revision == 0) {
        return map;
    }

    json_t *root = json_loadb(entry.value.data, entry.value.size, 0, NULL);
    bool valid = root != NULL && take_map(map, root);
    json_decref(root);
    if (!valid) {
        free(map);
        fail_unreadable(entry.key, error);
        return NULL;
    }
    return map;
}

struct map *map_copy(const struct map *map, struct error *error)
{
    struct map *copy = malloc(sizeof *copy);
    if (copy == NULL) {
        error_no_memory(error);
        return NULL;
    }
    *copy = *map;
    return copy;
}

enum status map_format(const struct map *map, struct buffer *out, struct error *error)
{
    json_t *shards = json_array();
    json_t *zones = json_array();
    int failures = 0;

    for (size_t i = 0; i < map->shard_count; i++) {
        const struct shard *shard = &map->shards[i];
        failures |= json_array_append_new(shards, json_pack("{s:s, s:I, s:s}", "name", shard->name,
                                                            "replicas", (json_int_t)shard->replicas,
                                                            "etcd", shard->etcd));
    }
    for (size_t i = 0; i < map->assignment_count; i++) {
        const struct assignment *each = &map->assignments[i];
        failures |= json_array_append_new(zones, json_pack("{s:s%, s:s}", "prefix",
                                                           each->prefix.bytes, each->prefix.size,
                                                           "shard", map->shards[each->shard].name));
    }

    json_t *root =
        json_pack("{s:i, s:o, s:o}", "format", map->format, "shards", shards, "zones", zones);
    char *text = failures == 0 ? json_dumps(root, JSON_COMPACT) : NULL;
    bool written = text != NULL;
    buffer_truncate(out, 0);
    buffer_format(out, "%s", written ? text : "");
    free(text);
    json_decref(root);
    return written && !out->failed ? STATUS_OK : error_no_memory(error);
}

#define SAVED_MAP_NAME      "cluster-map.json"
#define SAVED_MAP_BYTES_MAX (2 * MIB)

enum status saved_map_read(const char *folder, struct buffer *text, struct error *error)
{
    struct path path;
    if (path_join(&path, folder, SAVED_MAP_NAME, error) != STATUS_OK) {
        return error->status;
    }
    enum status status = disk_read_file(path.text, SAVED_MAP_BYTES_MAX, text, error);
    if (status != STATUS_OK) {
        return status == STATUS_NOTFOUND ? STATUS_OK : status;
    }

    struct map *map =
        map_parse((struct etcd_entry){.value = buffer_slice(text), .changed_at = 1}, error);
    status = map != NULL ? STATUS_OK : error->status;
    free(map);
    if (status == STATUS_CORRUPT) {
        error_set(error, STATUS_CORRUPT,
                  "%s is damaged, or from a newer release; delete it, unless etcd has lost the map",
                  path.text);
    }
    return status;
}

enum status saved_map_write(const char *folder, const struct map *map, struct error *error)
{
    struct path path;
    struct buffer text = {0};
    bool written = path_join(&path, folder, SAVED_MAP_NAME, error) == STATUS_OK &&
                   map_format(map, &text, error) == STATUS_OK &&
                   disk_replace_file(path.text, buffer_slice(&text), error) == STATUS_OK;
    buffer_free(&text);
    return written ? STATUS_OK : error->status;
}
