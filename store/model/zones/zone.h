/* Zones: name prefixes with settings. The longest matching prefix wins, setting by setting. */
#ifndef STORE_MODEL_ZONES_ZONE_H
#define STORE_MODEL_ZONES_ZONE_H

#include "store/model/zones/settings.h"

/* See store/model/zones/quota.h. */
enum quota {
    QUOTA_RECORDS,
    QUOTA_DISK,
    QUOTA_COUNT,
};

struct zone {
    struct name prefix;
    struct settings settings;
    uint64_t used[QUOTA_COUNT]; /* by the names that count against each quota that it sets */
    uint64_t key_bytes;         /* of the keys that were stored under its disk quota */
};

/* What a name's zones say. */
struct policy {
    struct settings settings;           /* only those that a zone sets */
    size_t prefix_sizes[SETTING_COUNT]; /* for each of those, which zone */
};

#define POLICY_CACHE_SIZE 2

/*
 * The policies that the open change has looked up last. A name can lie in hundreds of zones, and a
 * rename asks about two names for each version.
 */
struct policy_cache {
    size_t lookups; /* set it to 0 when a zone's settings may have changed */
    struct name names[POLICY_CACHE_SIZE];
    struct policy policies[POLICY_CACHE_SIZE];
};

bool zone_load(struct change *change, struct slice prefix, struct zone *zone);
void zone_save(struct change *change, struct zone *zone);

/* The first zone at or after this prefix. */
bool zone_seek(struct change *change, struct slice from, struct zone *zone);
bool zone_after(struct change *change, struct zone *zone);

void zone_policy(struct change *change, struct slice name, struct policy *policy);

/* The value in force of a setting that only zones have. */
uint64_t zone_setting(struct change *change, struct slice name, enum setting setting);

static inline enum setting quota_setting(enum quota quota)
{
    return quota == QUOTA_DISK ? SETTING_DISK_QUOTA : SETTING_QUOTA;
}

static inline bool zone_has_quota(const struct zone *zone, enum quota quota)
{
    return settings_has(&zone->settings, quota_setting(quota));
}

static inline uint64_t zone_used(const struct zone *zone, enum quota quota)
{
    return zone->used[quota] + (quota == QUOTA_DISK ? zone->key_bytes : 0);
}

/* The zone against whose quota this name counts. */
bool zone_find_quota(struct change *change, enum quota quota, struct slice name, struct zone *zone);

#endif
