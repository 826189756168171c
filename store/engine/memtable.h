/*
 * A memtable holds recent writes in memory, on top of older rows that do not change meanwhile:
 * those of a database, or of an older memtable on top of that. Searches see the sum.
 *
 * Older rows that were deleted are noted as ranges, and ranges that meet are joined. So a search
 * passes any number of deleted rows in one step, as it must at the head of a queue.
 */
#ifndef STORE_ENGINE_MEMTABLE_H
#define STORE_ENGINE_MEMTABLE_H

#include "store/engine/database.h"

/* Set `database`, or `older`, and zero the rest. Many threads may read one that none writes. */
struct memtable {
    struct database *database;
    const struct memtable *older;

    uint64_t bytes; /* of its keys and values */
    uint64_t entries;
    uint64_t pages; /* of the database, that saving it may change */

    void *rows[TABLE_COUNT]; /* these three are trees of tsearch */
    void *deleted[TABLE_COUNT];
    void *counted_pages;
    struct memtable_entry *replaced; /* by the last write */
};

/* Drops all its writes. */
void memtable_clear(struct memtable *memtable);

/* Puts it on top of a database that has the same rows as it had below it. */
void memtable_rebase(struct memtable *memtable, struct database *database);

/* As database_find. */
enum status memtable_find(const struct memtable *memtable, enum table table, enum search search,
                          struct slice key, struct stored_row *row, struct error *error);

/*
 * For a put or a delete, `before` gets the row that was there, or an empty key. That is valid
 * until the next write has copied its effect. After a failure the memtable is only fit to clear.
 */
enum status memtable_apply(struct memtable *memtable, const struct effect *effect,
                           struct stored_row *before, struct error *error);

/* Makes its writes to one table in a database. Unless `end` is empty, it puts only keys below. */
enum status memtable_save(const struct memtable *memtable, enum table table, struct slice end,
                          struct database *database, struct error *error);

#endif
