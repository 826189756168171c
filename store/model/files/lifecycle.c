#include "store/model/files/lifecycle.h"

#include <inttypes.h>

#include "common/clock.h"
#include "store/model/files/span.h"
#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/model/zones/quota.h"
#include "store/model/zones/zone.h"
#include "store/state.h"

bool file_guard(struct store *store, const struct file *file, uint64_t expected)
{
    uint64_t current = file->live_count > 0 ? file->current_number : NO_VERSION;
    if (expected == ANY_VERSION || expected == current) {
        return true;
    }
    if (current == NO_VERSION) {
        return store_fail(store, STATUS_CONFLICT, "IF-VERSION failed: '%.*s' has no version",
                          NAME_ARGS(file->name));
    }
    return store_fail(store, STATUS_CONFLICT,
                      "IF-VERSION failed: the current version of '%.*s' is %" PRIu64,
                      NAME_ARGS(file->name), current);
}

static void make_current(struct file *file, const struct version *version)
{
    file->current_id = version->id;
    file->current_number = version->number;
}

/* Makes the version live under the file's name, with the number and rank that it has. */
static void attach(struct store *store, struct file *file, struct version *version)
{
    if (file->live_count >= LIVE_VERSIONS_MAX) {
        store_fail(store, STATUS_TOOBIG,
                   "'%.*s' has %d live versions, which is the limit; delete some",
                   NAME_ARGS(file->name), LIVE_VERSIONS_MAX);
    }
    file->live_count++;

    version_set_name(store, version, &file->name);
    version->published_time = store->time;
    version->deleted_time = 0;
    version_save(store, version);
    span_open(store, version);
    row_save(store, key_live(name_slice(&file->name), version->number), code_number, &version->id);
}

/* Ends the version's life under its name. The caller sees to the file. */
static void detach(struct store *store, struct version *version, bool renamed)
{
    struct slice name = name_slice(&version->name);
    span_close(store, version, renamed, zone_setting(store, name, SETTING_KEEP_VERSIONS));
    engine_delete(&store->engine, key_live(name, version->number));

    version->deleted_time = store->time;
    version->fenced_time = renamed ? version->fenced_time : store->time;
    version_save(store, version);
}

static void retire(struct store *store, struct file *file, struct version *version)
{
    for (enum total total = 0; total < TOTAL_COUNT; total++) {
        file->past_totals[total] += version->counts.totals[total];
        version->counts.totals[total] = 0;
    }
    detach(store, version, false);
}

/* Deletes the live versions that `number` selects. The last published of the rest is current. */
static uint64_t retire_selected(struct store *store, struct file *file, uint64_t number)
{
    struct file before = *file;
    struct version_walk walk = file_walk(store, &before, ANY_VERSION);
    struct version version;
    uint64_t rank = 0;
    if (number != ANY_VERSION && number != file->current_number) {
        bool is_live = file_find_version(store, file, number, &version);
        if (is_live) {
            retire(store, file, &version);
            file->live_count--;
        }
        return is_live;
    }

    file->current_id = 0;
    while (version_walk_next(store, &walk, &version)) {
        if (number == ANY_VERSION || number == version.number) {
            retire(store, file, &version);
            file->live_count--;
        } else if (version.rank > rank) {
            rank = version.rank;
            make_current(file, &version);
        }
    }
    return before.live_count - file->live_count;
}

static void go_live(struct store *store, struct file *file, bool replace, struct version *version)
{
    if (replace) {
        retire_selected(store, file, ANY_VERSION);
    }
    if (replace || file->key_set_id == 0) {
        file->key_set_id = store_new_id(store);
    }

    version->rank = store_new_id(store);
    attach(store, file, version);
    make_current(file, version);
    file_save(store, file);
}

static uint64_t take_number(struct store *store, struct file *file, uint64_t least)
{
    uint64_t number = larger(least, file->next_number);
    if (number > VERSION_MAX) {
        store_fail(store, STATUS_TOOBIG, "'%.*s' has used up its version numbers",
                   NAME_ARGS(file->name));
    }
    file->next_number = number + 1;
    file->numbered_time = store->writes_format_2 ? store->time : 0;
    return number;
}

static void new_version(struct store *store, struct file *file, struct version *version)
{
    *version = (struct version){
        .id = store_new_id(store),
        .name = file->name,
        .number = take_number(store, file, 0),
        .created_time = store->time,
    };
    version_touch(store, version);
}

bool file_create(struct store *store, struct file *file, bool replace, struct version *version)
{
    new_version(store, file, version);
    go_live(store, file, replace, version);
    return !store_failed(store);
}

/* When a staged version counts as abandoned, unless it is written before then. */
static uint64_t abandoned_at_us(struct store *store, const struct version *version)
{
    return version->updated_us +
           zone_setting(store, name_slice(&version->name), SETTING_KEEP_STAGED) * US_PER_MS;
}

static struct chore check_of(const struct version *version, uint64_t due_us)
{
    return (struct chore){.kind = CHORE_CHECK_STAGED, .due_us = due_us, .id = version->id};
}

static void watch_staged(struct store *store, struct version *version)
{
    struct chore check = check_of(version, abandoned_at_us(store, version));
    chore_add(store, &check);
    version->check_us = store->writes_format_2 ? check.due_us : 0;
    version_save(store, version);
}

/* A check that outlived its version would take space that no quota counts. The caller saves. */
static void unwatch_staged(struct store *store, struct version *version)
{
    struct chore check = check_of(version, version->check_us);
    chore_remove(store, &check);
    version->check_us = 0;
}

bool file_stage(struct store *store, struct file *file, bool replace, uint64_t guard,
                struct version *version)
{
    new_version(store, file, version);
    version->is_document = true;
    version->will_replace = replace;
    version->guard = guard;
    watch_staged(store, version);
    span_open(store, version);

    if (file->key_set_id == 0) {
        file->key_set_id = store_new_id(store);
    }
    file_save(store, file);
    return !store_failed(store);
}

static bool find_staged(struct store *store, const struct file *file, uint64_t number,
                        struct version *version)
{
    struct span span;
    return number != ANY_VERSION &&
           span_find(store, name_slice(&file->name), number, STAGED_SINCE, &span) &&
           version_load(store, span.version_id, version);
}

static void discard_staged(struct store *store, struct version *version)
{
    unwatch_staged(store, version);
    detach(store, version, false);
    version_collect_soon(store, version);
}

void file_check_staged(struct store *store, uint64_t version_id)
{
    struct version version;
    if (!version_load(store, version_id, &version) || !version_is_staged(&version) ||
        version.deleted_time != 0) {
        return;
    }
    if (abandoned_at_us(store, &version) <= store->steady_us) {
        discard_staged(store, &version);
    } else {
        watch_staged(store, &version);
    }
}

void file_publish(struct store *store, struct file *file, uint64_t number)
{
    struct version version;
    if (!find_staged(store, file, number, &version)) {
        file_require_version(store, file, number, &version);
    } else if (file_guard(store, file, version.guard)) {
        unwatch_staged(store, &version);
        span_close(store, &version, false, 0);
        version.guard = 0;
        version_touch(store, &version);
        go_live(store, file, version.will_replace, &version);
    }
}

void file_restore(struct store *store, struct file *file, uint64_t number)
{
    struct slice name = name_slice(&file->name);
    struct version version;
    struct span span;
    if (file_find_version(store, file, number, &version)) {
        return;
    }

    if (!span_find(store, name, number, NEVER, &span) || span.renamed || span.live.until == NEVER ||
        !version_load(store, span.version_id, &version) ||
        version.deleted_time != span.live.until || version.doomed) {
        store_fail(store, STATUS_NOTFOUND,
                   "'%.*s' keeps no deleted version %" PRIu64
                   ": it was collected or renamed, or never published",
                   SLICE_ARGS(name), number);
        return;
    }

    if (quota_require(store, name, version.counts.size)) {
        version.updated_us = store->steady_us;
        go_live(store, file, false, &version);
        store_restart_aging(store);
    }
}

bool file_find_writable(struct store *store, const struct file *file, uint64_t number,
                        struct version *version)
{
    return file_find_version(store, file, number, version) ||
           find_staged(store, file, number, version);
}

bool file_open_version(struct store *store, struct file *file, uint64_t number,
                       struct version *version)
{
    if (number == ANY_VERSION && file->live_count == 0) {
        return file_create(store, file, false, version);
    }
    return file_find_writable(store, file, number, version) ||
           file_require_version(store, file, number, version);
}

/* Of a name with no live version, only its history stays. */
static void strip(struct store *store, struct file *file)
{
    struct file bare = {
        .name = file->name,
        .next_number = file->next_number,
        .numbered_time = file->numbered_time,
        .key_set_id = store_new_id(store),
        .lost_versions = file->lost_versions,
        .lost_rank = file->lost_rank,
    };
    *file = bare;
}

uint64_t file_delete(struct store *store, struct file *file, uint64_t number)
{
    struct version staged;
    if (find_staged(store, file, number, &staged)) {
        discard_staged(store, &staged);
        return 1;
    }

    uint64_t deleted = retire_selected(store, file, number);
    if (deleted > 0 && file->live_count == 0) {
        strip(store, file);
    }
    if (deleted > 0) {
        file_save(store, file);
    }
    return deleted;
}

bool file_forget(struct store *store, struct slice name, uint64_t time)
{
    struct file file;
    struct span span;
    if (!file_load(store, name, &file) || file.live_count > 0 ||
        larger(file.numbered_time, file.lost_versions.until) > time ||
        span_find_next(store, name, 0, &span)) {
        return false;
    }
    quota_charge(store, name, key_file(name), file_usage(name), (struct usage){0});
    engine_delete(&store->engine, key_file(name));
    return true;
}

static bool clear_target(struct store *store, const struct file *file, struct file *target,
                         bool replace)
{
    struct version current;
    if (!file_require_version(store, file, ANY_VERSION, &current)) {
        return false;
    }
    if (slice_equal(name_slice(&file->name), name_slice(&target->name))) {
        return store_fail(store, STATUS_INVALID, "the old and the new name are the same");
    }
    if (target->live_count > 0 && !replace) {
        return store_fail(store, STATUS_CONFLICT, "'%.*s' exists; add REPLACE to delete it",
                          NAME_ARGS(target->name));
    }
    retire_selected(store, target, ANY_VERSION);
    return true;
}

static void move_versions(struct store *store, const struct file *file, struct file *target)
{
    struct version version;
    struct version_walk walk = file_walk(store, file, ANY_VERSION);
    bool checked =
        !quota_is_shared(store, QUOTA_RECORDS, name_slice(&file->name), name_slice(&target->name));

    while (version_walk_next(store, &walk, &version)) {
        detach(store, &version, true);
        if (checked) {
            quota_require(store, name_slice(&target->name), version.counts.size);
        }
        version.number = take_number(store, target, version.number);
        attach(store, target, &version);
        if (version.id == file->current_id) {
            make_current(target, &version);
        }
    }
}

uint64_t file_rename(struct store *store, struct file *file, struct slice to, bool replace)
{
    struct file target;
    if (!file_load(store, to, &target) || !clear_target(store, file, &target, replace)) {
        return 0;
    }

    move_versions(store, file, &target);
    target.key_set_id = store_new_id(store);
    target.settings = file->settings;
    target.takes_dead_letters = file->takes_dead_letters;
    memcpy(target.past_totals, file->past_totals, sizeof target.past_totals);
    file_save(store, &target);

    strip(store, file);
    file_save(store, file);
    store_restart_aging(store);
    return target.current_number;
}

static bool is_own_dead_letter(const struct file *file)
{
    return settings_has(&file->settings, SETTING_DEAD_LETTER) &&
           slice_equal(name_slice(&file->settings.dead_letter), name_slice(&file->name));
}

void file_configure(struct store *store, struct file *file, const struct slice *pairs,
                    size_t pair_count)
{
    /* A rename can have brought that about already. */
    bool was_its_own = is_own_dead_letter(file);
    settings_assign(store, &file->settings, QUEUE_SETTING_COUNT, pairs, pair_count);
    if (!was_its_own && is_own_dead_letter(file)) {
        store_fail(store, STATUS_INVALID, "a queue cannot be its own dead-letter queue");
    }

    struct version version;
    if (file->live_count == 0) {
        store_classify(store, WRITE_DATA);
    }
    if (file_open_version(store, file, ANY_VERSION, &version)) {
        file_save(store, file);
    }
}
