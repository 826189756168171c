#include "store/engine/compaction.h"

#include <inttypes.h>

#include "common/bounds.h"

#define STEP_BYTES MIB
#define SAVE_BYTES (8 * MIB)

/* What a row costs besides its bytes, so that a step of tiny rows is bounded too. */
#define ROW_OVERHEAD_BYTES 256

static enum status walk_fail_damaged(enum table table, struct error *error)
{
    return error_set(error, STATUS_CORRUPT,
                     "the %s table is damaged, and a copy would lose rows; restore a backup, or "
                     "run 'blockq salvage'",
                     table_name(table));
}

enum status walk_step(struct walk *walk, struct database *database, struct effect *put,
                      struct error *error)
{
    struct stored_row row;
    enum table table = walk->table;
    struct slice from = slice_at(walk->key, walk->key_size);
    enum status status = database_find(database, table, SEARCH_FORWARD, from, &row, error);
    if (status != STATUS_OK) {
        *walk = WALK_START;
        walk->table = table + 1;
        return status;
    }

    /* Going back to a damaged key that sorts too low would loop forever. */
    if (slice_compare(row.key, from) < 0) {
        return walk_fail_damaged(table, error);
    }

    *put = (struct effect){.kind = EFFECT_PUT, .table = table, .key = row.key, .value = row.value};
    size_t size = smaller(row.key.size, TABLE_KEY_BYTES_MAX);
    memcpy(walk->key, row.key.data, size);
    walk->key[size] = '\0';
    walk->key_size = size + 1;
    return STATUS_OK;
}

static bool walk_has_passed(const struct walk *walk, const struct effect *effect)
{
    return effect->table < walk->table ||
           (effect->table == walk->table &&
            slice_compare(effect->key, slice_at(walk->key, walk->key_size)) < 0);
}

enum status compaction_open(struct compaction *compaction, const struct folder *folder,
                            struct error *error)
{
    *compaction = (struct compaction){.folder = folder, .walk = WALK_START};
    folder_remove_draft(folder);
    return database_open(folder->draft.text, false, &compaction->copy, error);
}

enum status compaction_start(struct compaction *compaction, const struct folder *folder,
                             const struct database *source, struct error *error)
{
    uint64_t needed = database_usage(source).live_bytes;
    struct disk_size disk = database_disk_size(source);
    if (disk.bytes == 0 || disk.free_bytes >= needed) {
        return compaction_open(compaction, folder, error);
    }
    return error_set(error, STATUS_FULL,
                     "a copy of the live data needs %" PRIu64 " MiB of free disk space; free some, "
                     "or drain and collect first",
                     needed / MIB + 1);
}

static bool is_healthy(const struct compaction *compaction)
{
    return compaction->failure.status == STATUS_OK;
}

static void apply(struct compaction *compaction, const struct effect *effect)
{
    compaction->unsaved_bytes += effect->key.size + effect->value.size + ROW_OVERHEAD_BYTES;
    if (is_healthy(compaction)) {
        database_apply(compaction->copy, effect, &compaction->failure);
    }
}

/* The search for the next row skips intact ones when a damaged key sorts too high. */
static void check_counts(struct compaction *compaction, const struct database *source)
{
    for (enum table table = 0; table < TABLE_COUNT && is_healthy(compaction); table++) {
        if (database_row_count(compaction->copy, table) != database_row_count(source, table)) {
            walk_fail_damaged(table, &compaction->failure);
        }
    }
}

static enum status end_step(struct compaction *compaction, struct error *error)
{
    if (is_healthy(compaction) && compaction->unsaved_bytes >= SAVE_BYTES) {
        compaction->unsaved_bytes = 0;
        database_save(compaction->copy, &compaction->failure);
    }
    if (!is_healthy(compaction)) {
        *error = compaction->failure;
    }
    return compaction->failure.status;
}

enum status compaction_step(struct compaction *compaction, struct database *source,
                            struct error *error)
{
    uint64_t end = compaction->unsaved_bytes + STEP_BYTES;
    while (is_healthy(compaction) && !compaction_is_complete(compaction) &&
           compaction->unsaved_bytes < end) {
        struct effect put = {0};
        if (walk_step(&compaction->walk, source, &put, &compaction->failure) == STATUS_OK) {
            apply(compaction, &put);
        }
    }
    if (compaction_is_complete(compaction)) {
        check_counts(compaction, source);
    }
    return end_step(compaction, error);
}

enum status compaction_add(struct compaction *compaction, struct slice effects, struct error *error)
{
    struct effect effect;
    while (effect_take(&effects, &effect)) {
        apply(compaction, &effect);
    }
    if (effects.size > 0) {
        effect_fail_unknown(&compaction->failure);
    }
    return end_step(compaction, error);
}

void compaction_mirror(struct compaction *compaction, const struct effect *effect)
{
    if (compaction->copy != NULL && walk_has_passed(&compaction->walk, effect)) {
        apply(compaction, effect);
    }
}

void compaction_end(struct compaction *compaction)
{
    if (compaction->copy != NULL) {
        folder_remove_draft(compaction->folder);
        database_discard(compaction->copy);
        compaction->copy = NULL;
    }
}
