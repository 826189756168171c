#include "store/model/zones/quota.h"

#include <inttypes.h>

/* Pins, moves and dead letters may pass a disk quota by this much, so a full zone can be read. */
#define ALLOWANCE_BYTES (64 * KIB)

void zones_begin_change(struct change *change)
{
    change->zones->disk_baseline.is_set = false;
    change->zones->policies.lookups = 0;
}

void zones_end_change(struct change *change, bool failed)
{
    struct zone_state *state = change->zones;
    if (!state->running_count.is_under_way && !state->kept_count.is_under_way) {
        return;
    }
    if (failed) {
        state->running_count = state->kept_count;
    } else {
        state->kept_count = state->running_count;
    }
}

void zones_drop_count(struct change *change)
{
    change->zones->running_count.is_under_way = false;
    change->zones->kept_count.is_under_way = false;
}

/* A stored sum can fall short: brokers of format 1 counted less, and a salvage drops rows. */
static uint64_t changed(uint64_t sum, uint64_t before, uint64_t after)
{
    return sum + after - smaller(before, sum + after);
}

static bool check(const struct change *change, const struct zone *zone, enum quota quota,
                  uint64_t held, uint64_t bytes, struct error *refusal)
{
    uint64_t limit = zone->settings.values[quota_setting(quota)];
    bool has_allowance = quota == QUOTA_DISK && change->engine->write_class != WRITE_DATA;
    if (limit == 0 || held + bytes <= limit + (has_allowance ? ALLOWANCE_BYTES : 0)) {
        return true;
    }

    error_set(refusal, STATUS_FULL,
              "the zone '%.*s' holds %" PRIu64 " bytes, and %" PRIu64 " more would pass its %s of "
              "%" PRIu64 "; delete something%s, or raise the quota",
              NAME_ARGS(zone->prefix), held, bytes, setting_name(quota_setting(quota)), limit,
              quota == QUOTA_DISK ? " and collect its history" : "");
    return false;
}

/* What a change has freed in the zone, as a move does first, it may take again. */
static void enforce_disk_quota(struct change *change, const struct zone *zone, uint64_t held)
{
    struct disk_baseline *baseline = &change->zones->disk_baseline;
    if (!baseline->is_set ||
        !slice_equal(name_slice(&baseline->prefix), name_slice(&zone->prefix))) {
        *baseline = (struct disk_baseline){.is_set = true, .prefix = zone->prefix, .bytes = held};
    }

    struct error refusal;
    uint64_t now = zone_used(zone, QUOTA_DISK);
    if (change->engine->write_class < WRITE_LEASE && now > larger(held, baseline->bytes) &&
        !check(change, zone, QUOTA_DISK, baseline->bytes, now - baseline->bytes, &refusal)) {
        change_fail_with(change, &refusal);
    }
}

static bool is_before(const struct key *a, const struct key *b)
{
    return a->table != b->table
               ? a->table < b->table
               : slice_compare(slice_at(a->bytes, a->size), slice_at(b->bytes, b->size)) < 0;
}

void usage_count_add(struct change *change, struct usage_count *count, struct slice name,
                     struct usage before, struct usage after)
{
    if (!slice_starts_with(name, name_slice(&count->prefix))) {
        return;
    }
    for (enum quota quota = 0; quota < QUOTA_COUNT; quota++) {
        struct zone zone;
        if (!zone_find_quota(change, quota, name, &zone) ||
            zone.prefix.size <= count->prefix.size) {
            count->usage.bytes[quota] =
                changed(count->usage.bytes[quota], before.bytes[quota], after.bytes[quota]);
        }
    }
}

void quota_charge(struct change *change, struct slice name, struct key row, struct usage before,
                  struct usage after)
{
    for (enum quota quota = 0; quota < QUOTA_COUNT; quota++) {
        struct zone zone;
        if (before.bytes[quota] == after.bytes[quota] ||
            !zone_find_quota(change, quota, name, &zone)) {
            continue;
        }

        uint64_t held = zone_used(&zone, quota);
        zone.used[quota] = changed(zone.used[quota], before.bytes[quota], after.bytes[quota]);
        if (quota == QUOTA_DISK) {
            enforce_disk_quota(change, &zone, held);
        }
        zone_save(change, &zone);
    }

    struct usage_count *count = &change->zones->running_count.count;
    if (change->zones->running_count.is_under_way &&
        (count->finished || is_before(&row, &count->next))) {
        usage_count_add(change, count, name, before, after);
    }
}

void quota_charge_key(struct change *change, struct slice prefix, int64_t bytes)
{
    struct zone zone;
    if (zone_load(change, prefix, &zone)) {
        uint64_t held = zone_used(&zone, QUOTA_DISK);
        zone.key_bytes = bytes < 0 ? changed(zone.key_bytes, (uint64_t)-bytes, 0)
                                   : zone.key_bytes + (uint64_t)bytes;
        enforce_disk_quota(change, &zone, held);
        zone_save(change, &zone);
    }
}

bool quota_admits(struct change *change, enum quota quota, struct slice name, uint64_t bytes,
                  struct error *refusal)
{
    struct zone zone;
    return bytes == 0 || !zone_find_quota(change, quota, name, &zone) ||
           check(change, &zone, quota, zone_used(&zone, quota), bytes, refusal);
}

bool quota_require(struct change *change, struct slice name, uint64_t bytes)
{
    struct error refusal;
    return quota_admits(change, QUOTA_RECORDS, name, bytes, &refusal) ||
           change_fail_with(change, &refusal);
}

bool quota_is_shared(struct change *change, enum quota quota, struct slice name, struct slice other)
{
    struct zone first;
    struct zone second;
    return zone_find_quota(change, quota, name, &first) &&
           zone_find_quota(change, quota, other, &second) &&
           slice_equal(name_slice(&first.prefix), name_slice(&second.prefix));
}
