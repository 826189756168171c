#include "store/engine/compaction.h"

#include <inttypes.h>

#include "common/bounds.h"

#define STEP_BYTES   MIB
#define COMMIT_BYTES (8 * MIB)

/* What a row costs besides its bytes, so that a step of tiny rows is bounded too. */
#define ROW_OVERHEAD_BYTES 256

static enum status check_room(const struct database *source, struct error *error)
{
    uint64_t needed = database_usage(source).live_bytes;
    if (database_disk_has(source, needed)) {
        return STATUS_OK;
    }
    return error_set(error, STATUS_FULL,
                     "a copy of the live data needs %" PRIu64 " MiB of free disk space; free some, "
                     "or drain and collect first",
                     needed / MIB + 1);
}

enum status compaction_open(struct compaction *compaction, const struct folder *folder,
                            struct error *error)
{
    *compaction = (struct compaction){.walk = WALK_START};
    folder_remove_draft(folder);
    return database_open(folder->draft.text, false, &compaction->copy, error);
}

enum status compaction_start(struct compaction *compaction, const struct folder *folder,
                             const struct database *source, struct error *error)
{
    enum status status = check_room(source, error);
    return status == STATUS_OK ? compaction_open(compaction, folder, error) : status;
}

static bool is_sound(const struct compaction *compaction)
{
    return compaction->failure.status == STATUS_OK;
}

static void apply(struct compaction *compaction, const struct effect *effect)
{
    compaction->unsaved_bytes += effect->key.size + effect->value.size + ROW_OVERHEAD_BYTES;
    if (is_sound(compaction)) {
        database_apply(compaction->copy, effect, &compaction->failure);
    }
}

/* The search for the next row leaps over sound ones when a damaged key sorts too high. */
static void check_counts(struct compaction *compaction, const struct database *source)
{
    for (enum table table = 0; table < TABLE_COUNT && is_sound(compaction); table++) {
        if (database_row_count(compaction->copy, table) != database_row_count(source, table)) {
            walk_fail_damaged(table, &compaction->failure);
        }
    }
}

static void copy_next(struct compaction *compaction, struct database *source)
{
    struct effect put;
    if (walk_step(&compaction->walk, source, &put, &compaction->failure) == STATUS_OK) {
        apply(compaction, &put);
    }
}

static enum status end_step(struct compaction *compaction, struct error *error)
{
    if (is_sound(compaction) && compaction->unsaved_bytes >= COMMIT_BYTES) {
        compaction->unsaved_bytes = 0;
        database_save(compaction->copy, &compaction->failure);
    }
    if (!is_sound(compaction)) {
        *error = compaction->failure;
    }
    return compaction->failure.status;
}

enum status compaction_step(struct compaction *compaction, struct database *source,
                            struct error *error)
{
    uint64_t end = compaction->unsaved_bytes + STEP_BYTES;
    while (is_sound(compaction) && !compaction_is_complete(compaction) &&
           compaction->unsaved_bytes < end) {
        copy_next(compaction, source);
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

void compaction_end(struct compaction *compaction, const struct folder *folder)
{
    if (compaction->copy != NULL) {
        folder_remove_draft(folder);
        database_discard(compaction->copy);
        compaction->copy = NULL;
    }
}
