#include "store/engine/compaction.h"

#include <inttypes.h>
#include <sys/statvfs.h>

#include "common/bounds.h"

#define STEP_BYTES   MIB
#define COMMIT_BYTES (8 * MIB)

/* What a row costs besides its bytes, so that a step of tiny rows is bounded too. */
#define ROW_OVERHEAD_BYTES 256

static enum status check_room(const struct database *source, struct error *error)
{
    struct statvfs disk;
    uint64_t needed = database_usage(source).live_bytes;
    if (fstatvfs(database_fd(source), &disk) != 0 || disk.f_blocks == 0 ||
        (uint64_t)disk.f_bavail * disk.f_frsize >= needed) {
        return STATUS_OK;
    }
    return error_set(error, STATUS_FULL,
                     "a copy of the live data needs %" PRIu64 " MiB of free disk space; free some, "
                     "or drain and collect first",
                     needed / MIB + 1);
}

enum status compaction_start(struct compaction *compaction, const struct folder *folder,
                             const struct database *source, struct error *error)
{
    /* No key is empty, and none sorts before a single NUL. */
    *compaction = (struct compaction){.key_size = 1};
    folder_remove_draft(folder);
    if (check_room(source, error) != STATUS_OK) {
        return error->status;
    }
    return database_open(folder->draft.text, false, &compaction->copy, error);
}

static bool is_sound(const struct compaction *compaction)
{
    return compaction->failure.status == STATUS_OK;
}

static void apply(struct compaction *compaction, const struct effect *effect)
{
    compaction->uncommitted_bytes += effect->key.size + effect->value.size + ROW_OVERHEAD_BYTES;
    if (is_sound(compaction)) {
        database_apply(compaction->copy, effect, &compaction->failure);
    }
}

static void fail_damaged(struct compaction *compaction, enum table table)
{
    error_set(&compaction->failure, STATUS_CORRUPT,
              "the %s table is damaged, and a copy would lose rows; restore a backup, or run "
              "'blockq salvage'",
              table_name(table));
}

/* The search for the next row leaps over sound ones when a damaged key sorts too high. */
static void check_counts(struct compaction *compaction, const struct database *source)
{
    for (enum table table = 0; table < TABLE_COUNT && is_sound(compaction); table++) {
        if (database_row_count(compaction->copy, table) != database_row_count(source, table)) {
            fail_damaged(compaction, table);
        }
    }
}

static void copy_next(struct compaction *compaction, struct database *source)
{
    struct stored_row entry;
    struct slice from = slice_at(compaction->key, compaction->key_size);
    enum status status = database_find(source, compaction->table, SEARCH_FORWARD, from, &entry,
                                       &compaction->failure);
    if (status != STATUS_OK) {
        compaction->table++;
        compaction->key[0] = '\0';
        compaction->key_size = 1;
        return;
    }

    /* To go back to a damaged key that sorts too low would go round in circles. */
    if (slice_compare(entry.key, from) < 0) {
        fail_damaged(compaction, compaction->table);
        return;
    }

    apply(compaction, &(struct effect){
                          .kind = EFFECT_PUT,
                          .table = compaction->table,
                          .key = entry.key,
                          .value = entry.value,
                      });
    size_t size = smaller(entry.key.size, TABLE_KEY_BYTES_MAX);
    memcpy(compaction->key, entry.key.data, size);
    compaction->key[size] = '\0';
    compaction->key_size = size + 1;
}

enum status compaction_step(struct compaction *compaction, struct database *source,
                            struct error *error)
{
    uint64_t end = compaction->uncommitted_bytes + STEP_BYTES;
    while (is_sound(compaction) && !compaction_is_complete(compaction) &&
           compaction->uncommitted_bytes < end) {
        copy_next(compaction, source);
    }
    if (compaction_is_complete(compaction)) {
        check_counts(compaction, source);
    }
    if (is_sound(compaction) && compaction->uncommitted_bytes >= COMMIT_BYTES) {
        compaction->uncommitted_bytes = 0;
        database_commit(compaction->copy, &compaction->failure);
    }

    if (!is_sound(compaction)) {
        *error = compaction->failure;
    }
    return compaction->failure.status;
}

void compaction_mirror(struct compaction *compaction, const struct effect *effect)
{
    struct slice reached = slice_at(compaction->key, compaction->key_size);
    if (compaction->copy != NULL &&
        (effect->table < compaction->table ||
         (effect->table == compaction->table && slice_compare(effect->key, reached) < 0))) {
        apply(compaction, effect);
    }
}

void compaction_end(struct compaction *compaction, const struct folder *folder)
{
    if (compaction->copy != NULL) {
        database_close(compaction->copy);
        compaction->copy = NULL;
        folder_remove_draft(folder);
    }
}
