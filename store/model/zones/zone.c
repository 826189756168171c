#include "store/model/zones/zone.h"

#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"
#include "store/model/zones/quota.h"

static void code_zone(struct codec *codec, void *subject)
{
    struct zone *zone = subject;
    codec_number(codec, &zone->used[QUOTA_RECORDS]);
    settings_code(codec, &zone->settings);
    codec_number(codec, &zone->used[QUOTA_DISK]);
    codec_number(codec, &zone->key_bytes);
}

static bool decode(struct change *change, const struct row *row, struct zone *zone)
{
    *zone = (struct zone){0};
    name_set(&zone->prefix, row->key);
    return row_decode(change, TABLE_ZONES, row, code_zone, zone);
}

bool zone_load(struct change *change, struct slice prefix, struct zone *zone)
{
    struct row row;
    return engine_get(change->engine, key_zone(prefix), &row) && decode(change, &row, zone);
}

void zone_save(struct change *change, struct zone *zone)
{
    row_save(change, key_zone(name_slice(&zone->prefix)), code_zone, zone);
}

bool zone_seek(struct change *change, struct slice from, struct zone *zone)
{
    struct row row;
    return engine_seek(change->engine, key_zone(from), &row) && decode(change, &row, zone);
}

bool zone_after(struct change *change, struct zone *zone)
{
    struct successor next = name_successor(name_slice(&zone->prefix));
    return zone_seek(change, slice_at(next.bytes, next.size), zone);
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
static bool walk_next(struct change *change, struct zone_walk *walk, struct zone *zone)
{
    struct row row;
    while (!walk->ended && engine_seek_back(change->engine, key_zone(walk->rest), &row)) {
        size_t shared = shared_size(row.key, walk->rest);
        if (shared == row.key.size) {
            walk->ended = shared == 0;
            walk->rest.size = walk->ended ? 0 : shared - 1;
            return decode(change, &row, zone);
        }
        walk->ended = shared == walk->rest.size;
        walk->rest.size = shared;
    }
    return false;
}

static void look_up(struct change *change, struct slice name, struct policy *policy)
{
    struct zone zone;
    struct zone_walk walk = {.rest = name};

    policy->settings.given = 0;
    while (walk_next(change, &walk, &zone)) {
        for (enum setting setting = 0; setting < SETTING_COUNT; setting++) {
            if (!settings_has(&policy->settings, setting)) {
                policy->prefix_sizes[setting] = zone.prefix.size;
            }
        }
        settings_inherit(&policy->settings, &zone.settings);
    }
}

/* It lasts until the next call. */
static const struct policy *policy_of(struct change *change, struct slice name)
{
    struct policy_cache *cache = &change->zones->policies;
    for (size_t i = 0; i < smaller(cache->lookups, POLICY_CACHE_SIZE); i++) {
        if (slice_equal(name_slice(&cache->names[i]), name)) {
            return &cache->policies[i];
        }
    }

    size_t place = cache->lookups++ % POLICY_CACHE_SIZE;
    name_set(&cache->names[place], name);
    look_up(change, name, &cache->policies[place]);
    return &cache->policies[place];
}

void zone_policy(struct change *change, struct slice name, struct policy *policy)
{
    *policy = *policy_of(change, name);
}

uint64_t zone_setting(struct change *change, struct slice name, enum setting setting)
{
    const struct settings *settings = &policy_of(change, name)->settings;
    return settings_has(settings, setting) ? settings->values[setting] : setting_default(setting);
}

bool zone_find_quota(struct change *change, enum quota quota, struct slice name, struct zone *zone)
{
    const struct policy *policy = policy_of(change, name);
    enum setting setting = quota_setting(quota);
    return settings_has(&policy->settings, setting) &&
           zone_load(change, slice_at(name.data, policy->prefix_sizes[setting]), zone);
}
