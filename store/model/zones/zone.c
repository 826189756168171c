#include "store/model/zones/zone.h"

#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/state.h"

static void code_zone(struct codec *codec, void *subject)
{
    struct zone *zone = subject;
    codec_number(codec, &zone->used[QUOTA_RECORDS]);
    settings_code(codec, &zone->settings);
    codec_number(codec, &zone->used[QUOTA_DISK]);
    codec_number(codec, &zone->key_bytes);
}

static bool decode(struct store *store, const struct row *row, struct zone *zone)
{
    *zone = (struct zone){0};
    name_set(&zone->prefix, row->key);
    return row_decode(store, TABLE_ZONES, row, code_zone, zone);
}

bool zone_load(struct store *store, struct slice prefix, struct zone *zone)
{
    struct row row;
    return engine_get(&store->engine, key_zone(prefix), &row) && decode(store, &row, zone);
}

void zone_save(struct store *store, struct zone *zone)
{
    row_save(store, key_zone(name_slice(&zone->prefix)), code_zone, zone);
}

bool zone_seek(struct store *store, struct slice from, struct zone *zone)
{
    struct row row;
    return engine_seek(&store->engine, key_zone(from), &row) && decode(store, &row, zone);
}

bool zone_after(struct store *store, struct zone *zone)
{
    struct successor next = name_successor(name_slice(&zone->prefix));
    return zone_seek(store, slice_at(next.bytes, next.size), zone);
}

/* Goes through the zones that match a name, from the longest prefix to the shortest. */
struct zone_walk {
    struct slice rest; /* the next is a prefix of this */
    bool ended;
};

static size_t shared_size(struct slice a, struct slice b)
{
    size_t size = 0;
    while (size < a.size && size < b.size && a.data[size] == b.data[size]) {
        size++;
    }
    return size;
}

/* The last zone up to a name is its longest prefix, or shows how long that can be at most. */
static bool walk_next(struct store *store, struct zone_walk *walk, struct zone *zone)
{
    struct row row;
    while (!walk->ended && engine_seek_back(&store->engine, key_zone(walk->rest), &row)) {
        size_t shared = shared_size(row.key, walk->rest);
        if (shared == row.key.size) {
            walk->ended = shared == 0;
            walk->rest.size = walk->ended ? 0 : shared - 1;
            return decode(store, &row, zone);
        }
        walk->ended = shared == walk->rest.size;
        walk->rest.size = shared;
    }
    return false;
}

static void look_up(struct store *store, struct slice name, struct policy *policy)
{
    struct zone zone;
    struct zone_walk walk = {.rest = name};

    policy->settings.given = 0;
    while (walk_next(store, &walk, &zone)) {
        for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
            if (!settings_has(&policy->settings, setting)) {
                policy->prefix_sizes[setting] = zone.prefix.size;
            }
        }
        settings_inherit(&policy->settings, &zone.settings);
    }
}

/* It lasts until the next call. */
static const struct policy *policy_of(struct store *store, struct slice name)
{
    struct policy_cache *cache = &store->policies;
    for (size_t i = 0; i < smaller(cache->lookups, POLICY_CACHE_SIZE); i++) {
        if (slice_equal(name_slice(&cache->names[i]), name)) {
            return &cache->policies[i];
        }
    }

    size_t place = cache->lookups++ % POLICY_CACHE_SIZE;
    name_set(&cache->names[place], name);
    look_up(store, name, &cache->policies[place]);
    return &cache->policies[place];
}

void zone_policy(struct store *store, struct slice name, struct policy *policy)
{
    *policy = *policy_of(store, name);
}

uint64_t zone_setting(struct store *store, struct slice name, enum setting setting)
{
    const struct settings *settings = &policy_of(store, name)->settings;
    return settings_has(settings, setting) ? settings->values[setting] : setting_default(setting);
}

bool zone_find_quota(struct store *store, enum quota quota, struct slice name, struct zone *zone)
{
    const struct policy *policy = policy_of(store, name);
    enum setting setting = quota_setting(quota);
    return settings_has(&policy->settings, setting) &&
           zone_load(store, slice_at(name.data, policy->prefix_sizes[setting]), zone);
}
