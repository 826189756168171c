#include "store/model/lifecycle.h"

#include <inttypes.h>

#include "store/model/chore.h"
#include "store/model/codec.h"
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

static void retire(struct store *store, struct file *file, struct version *version)
{
    version->deleted_time = store->time;
    version_save(store, version);
    engine_delete(&store->engine, key_live(name_slice(&file->name), version->number));
    chore_add(store, &(struct chore){
                         .due_us = store->steady_us,
                         .kind = CHORE_COLLECT_VERSION,
                         .id = version->id,
                     });

    for (enum total total = 0; total < TOTAL_COUNT; total++) {
        file->past_totals[total] += version->counts.totals[total];
    }
}

/* Deletes the versions that `number` selects, and makes the last of the others current. */
static uint64_t retire_selected(struct store *store, struct file *file, uint64_t number)
{
    struct file before = *file;
    struct version_walk walk = file_walk(store, &before, ANY_VERSION);
    struct version version;

    file->live_count = 0;
    file->current_id = 0;
    while (version_walk_next(store, &walk, &version)) {
        if (number == ANY_VERSION || number == version.number) {
            retire(store, file, &version);
        } else {
            file->live_count++;
            file->current_id = version.id;
            file->current_number = version.number;
        }
    }
    return before.live_count - file->live_count;
}

static bool admit_version(struct store *store, const struct file *file)
{
    if (file->next_number > VERSION_MAX) {
        return store_fail(store, STATUS_TOOBIG, "'%.*s' has used up its version numbers",
                          NAME_ARGS(file->name));
    }
    if (file->live_count >= LIVE_VERSIONS_MAX) {
        return store_fail(store, STATUS_TOOBIG,
                          "'%.*s' has %d live versions, which is the limit; delete some",
                          NAME_ARGS(file->name), LIVE_VERSIONS_MAX);
    }
    return store_require_room(store, 0);
}

bool file_create(struct store *store, struct file *file, bool replace, struct version *version)
{
    if (replace) {
        retire_selected(store, file, ANY_VERSION);
    }
    if (!admit_version(store, file)) {
        return false;
    }

    *version = (struct version){
        .id = store_new_id(store),
        .name = file->name,
        .number = file->next_number++,
        .created_time = store->time,
    };
    version_save(store, version);
    row_save(store, key_live(name_slice(&file->name), version->number), code_number, &version->id);

    if (file->live_count == 0) {
        file->key_set_id = store_new_id(store);
    }
    file->live_count++;
    file->current_id = version->id;
    file->current_number = version->number;
    file_save(store, file);
    return !store_failed(store);
}

bool file_open_version(struct store *store, struct file *file, uint64_t number,
                       struct version *version)
{
    if (number == ANY_VERSION && file->live_count == 0) {
        return file_create(store, file, false, version);
    }
    return file_require_version(store, file, number, version);
}

uint64_t file_delete(struct store *store, struct file *file, uint64_t number)
{
    uint64_t deleted = retire_selected(store, file, number);
    if (deleted == 0) {
        return 0;
    }

    if (file->live_count == 0) {
        struct file bare = {.name = file->name, .next_number = file->next_number};
        *file = bare;
    }
    file_save(store, file);
    return deleted;
}

void file_configure(struct store *store, struct file *file, const struct slice *pairs,
                    size_t pair_count)
{
    for (size_t i = 0; i < pair_count && !store_failed(store); i++) {
        settings_assign(store, &file->settings, pairs[2 * i], pairs[2 * i + 1]);
    }
    if (slice_equal(name_slice(&file->settings.dead_letter), name_slice(&file->name))) {
        store_fail(store, STATUS_INVALID, "a queue cannot be its own dead-letter queue");
    }

    struct version version;
    if (file_open_version(store, file, ANY_VERSION, &version)) {
        file_save(store, file);
    }
}
