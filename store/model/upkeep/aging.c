#include "store/model/upkeep/aging.h"

#include "common/clock.h"
#include "store/model/blocks/block.h"
#include "store/model/files/lifecycle.h"
#include "store/model/zones/zone.h"
#include "store/state.h"

#define STEP_BLOCKS_MAX 16

/* Sweeps are at least this far apart, so that a busy queue does not cause one for each block. */
#define PAUSE_US US_PER_SECOND

/* If not, the next sweep comes no later than when it is. */
static bool is_too_old(struct store *store, uint64_t since_us, uint64_t max_age_ms)
{
    uint64_t end_us = since_us + max_age_ms * US_PER_MS;
    if (end_us > store->steady_us) {
        store->aging.next_due_us = smaller(store->aging.next_due_us, end_us);
    }
    return end_us <= store->steady_us;
}

/* Returns whether the version is done. */
static bool age_blocks(struct store *store, struct version *version, uint64_t max_age_ms)
{
    struct aging *aging = &store->aging;
    bool removed = false;
    bool done = false;

    for (int i = 0; i < STEP_BLOCKS_MAX && !done && store_work(store) < STEP_WORK_ENOUGH; i++) {
        struct block block;
        if (!block_seek(store, version, aging->block, &block)) {
            done = true;
            break;
        }
        aging->block = larger(aging->block, block.id) + 1;
        if (!block.lost && is_too_old(store, block.entered_us, max_age_ms)) {
            block_remove(store, version, &block);
            removed = true;
        } else {
            /* All that follows a block that was appended is younger. */
            done = !block.lost && !block.out_of_turn;
        }
    }

    if (removed) {
        version_save(store, version);
    }
    return done;
}

/* Returns whether the name is done. */
static bool age_name(struct store *store, struct slice name)
{
    struct aging *aging = &store->aging;
    uint64_t max_age_ms = zone_setting(store, name, SETTING_MAX_AGE);
    struct file file;
    struct version version;
    if (max_age_ms == 0 || !file_load(store, name, &file)) {
        return true;
    }

    struct version_walk walk = file_walk(store, &file, ANY_VERSION);
    walk.next_number = aging->version;
    if (!version_walk_next(store, &walk, &version)) {
        return true;
    }

    if (version.is_document && is_too_old(store, version.updated_us, max_age_ms)) {
        file_delete(store, &file, version.number);
    }
    aging->block = version.number == aging->version ? aging->block : 0;
    aging->version = version.number;
    if (version.is_document || age_blocks(store, &version, max_age_ms)) {
        aging->version++;
        aging->block = 0;
    }
    return false;
}

static void go_to_name(struct aging *aging, const struct name *name)
{
    aging->name = *name;
    aging->version = 0;
    aging->block = 0;
}

/* Returns whether the zone is done. */
static bool age_zone(struct store *store, const struct zone *zone)
{
    struct aging *aging = &store->aging;
    struct name name;
    if (!settings_has(&zone->settings, SETTING_MAX_AGE) ||
        zone->settings.values[SETTING_MAX_AGE] == 0) {
        return true;
    }

    /* Nothing that is written from now on can come of age sooner than this. */
    is_too_old(store, store->steady_us, zone->settings.values[SETTING_MAX_AGE]);

    if (!file_seek_name(store, NAMES_LIVE, name_slice(&aging->name), &name) ||
        !slice_starts_with(name_slice(&name), name_slice(&zone->prefix))) {
        return true;
    }
    if (!slice_equal(name_slice(&name), name_slice(&aging->name))) {
        go_to_name(aging, &name);
    }
    if (!age_name(store, name_slice(&name))) {
        return false;
    }

    bool more = file_name_after(store, NAMES_LIVE, &name);
    go_to_name(aging, &name);
    return !more;
}

void aging_step(struct store *store)
{
    struct aging *aging = &store->aging;
    if (!aging->sweeping) {
        *aging = (struct aging){.sweeping = true, .next_due_us = NEVER};
    }

    struct zone zone;
    bool more = zone_seek(store, name_slice(&aging->zone), &zone);
    if (more && slice_equal(name_slice(&zone.prefix), name_slice(&aging->zone))) {
        if (!age_zone(store, &zone)) {
            return;
        }
        more = zone_after(store, &zone);
    }

    if (more) {
        aging->zone = zone.prefix;
        go_to_name(aging, &zone.prefix);
    } else {
        aging->sweeping = false;
        aging->due_us = larger(aging->next_due_us, store->steady_us + PAUSE_US);
    }
}
