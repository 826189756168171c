#include "store/admin/salvage.h"

#include <sys/stat.h>

#include "store/admin/import.h"
#include "store/engine/checkpoint.h"
#include "store/engine/checksum.h"
#include "store/engine/folder.h"
#include "store/engine/journal.h"
#include "store/engine/pages.h"

struct salvager {
    struct store *target;
    struct findings *findings;
    bool has_checkpoint;
    bool found[TABLE_COUNT]; /* an intact row */
    struct checkpoint checkpoint;
};

static void on_damage(void *context, const char *message)
{
    const struct salvager *salvager = context;
    findings_add(salvager->findings, "%s", message);
}

static enum status on_row(void *context, const struct effect *row, struct error *error)
{
    struct salvager *salvager = context;
    struct effect plain = *row;
    if (row->kind != EFFECT_PUT ||
        row_checksum_verify(row->table, row->key, row->value, &plain.value)) {
        salvager->has_checkpoint =
            checkpoint_decode(&plain, &salvager->checkpoint) || salvager->has_checkpoint;
        if (row->kind == EFFECT_PUT && row->table < TABLE_COUNT) {
            salvager->found[row->table] = true;
        }
        return import_effect(salvager->target, &plain, error);
    }

    /* The block that misses a chunk is named later, and what is derived is made anew. */
    if (row->table != TABLE_CHUNKS && !table_info(row->table)->is_derived) {
        findings_add(salvager->findings, "a damaged row of the %s table is dropped",
                     table_name(row->table));
    }
    return STATUS_OK;
}

static enum status on_commit(void *context, const struct commit *commit, struct error *error)
{
    struct slice effects = commit->effects;
    struct effect effect;
    enum status status = STATUS_OK;
    while (status == STATUS_OK && effect_take(&effects, &effect)) {
        status = on_row(context, &effect, error);
    }
    return status;
}

static enum status copy_journal(struct salvager *salvager, const char *path, struct error *error)
{
    struct journal *journal = NULL;
    struct replay replay = {
        .last_number = salvager->checkpoint.commit,
        .context = salvager,
        .apply = on_commit,
        .damage = on_damage,
    };
    if (!salvager->has_checkpoint) {
        on_damage(salvager,
                  "the checkpoint record is lost, and with it the changes in the journal");
        return STATUS_OK;
    }
    if (journal_open(path, salvager->checkpoint.store_id, true, &journal, error) != STATUS_OK) {
        findings_add(salvager->findings, "the last second's changes may be lost: %s",
                     error->message);
        return STATUS_OK;
    }

    enum status status = journal_replay(journal, &replay, error);
    if (replay.note[0] != '\0') {
        on_damage(salvager, replay.note);
    }
    journal_close(journal);
    return status;
}

static bool found_data(const struct salvager *salvager)
{
    for (enum table table = 0; table < TABLE_COUNT; table++) {
        if (salvager->found[table] && table_info(table)->holds_data) {
            return true;
        }
    }
    return false;
}

/* An empty store must not pass for the rescue of one that cannot be read. */
static enum status finish_without_data(const struct salvager *salvager, const struct folder *source,
                                       const char *to, struct error *error)
{
    bool has_settings = salvager->found[TABLE_ZONES] || salvager->found[TABLE_ACCOUNTS];
    if (!has_settings) {
        store_abandon(salvager->target);
    } else if (import_finish(salvager->target, NULL, salvager->findings, error) != STATUS_OK) {
        return error->status;
    }
    return error_set(
        error, STATUS_CORRUPT,
        "no name and no block could be read from %s, which is damaged or was not "
        "written by LMDB 0.9 on a machine like this one; %s %s. Keep the original, and "
        "restore a backup",
        source->database.text, to, has_settings ? "has at most tokens and zones" : "has no store");
}

static enum status copy_folder(const struct folder *source, const char *to,
                               struct findings *findings, struct error *error)
{
    struct salvager salvager = {.findings = findings};
    struct page_visitor visitor = {.context = &salvager, .row = on_row, .damage = on_damage};
    if (import_open(to, &salvager.target, error) != STATUS_OK) {
        return error->status;
    }
    if (source->lost_marker) {
        findings_add(findings, "%s is missing or damaged; the data is taken to have format %d",
                     source->marker.text, DATA_FORMAT);
    }

    uint64_t earlier_findings = findings->count;
    enum status status = pages_walk(source->database.text, &visitor, error);
    bool is_damaged = findings->count > earlier_findings || !salvager.has_checkpoint;
    if (status != STATUS_OK || copy_journal(&salvager, source->journal.text, error) != STATUS_OK) {
        store_abandon(salvager.target);
        return error->status;
    }
    if (is_damaged && !found_data(&salvager)) {
        return finish_without_data(&salvager, source, to, error);
    }
    return import_finish(salvager.target, NULL, findings, error);
}

enum status salvage(const char *from, const char *to, struct findings *findings,
                    struct error *error)
{
    struct stat old;
    struct stat new;
    if (stat(from, &old) == 0 && stat(to, &new) == 0 && old.st_dev == new.st_dev &&
        old.st_ino == new.st_ino) {
        return error_set(error, STATUS_INVALID, "a salvage leaves %s as it is; name a new folder",
                         from);
    }

    struct folder source;
    enum status status = folder_open(&source, from, OPEN_TO_SALVAGE, error);
    if (status == STATUS_OK) {
        status = copy_folder(&source, to, findings, error);
    }
    folder_close(&source);
    return status;
}
