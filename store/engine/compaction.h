/*
 * Copies the tables into a new file, in steps, while changes continue. An effect on a row that has
 * been copied is applied to both files, so they are equal when the copy reaches the end. A failure
 * here ends only the compaction: the store's own file is not touched.
 */
#ifndef STORE_ENGINE_COMPACTION_H
#define STORE_ENGINE_COMPACTION_H

#include "store/engine/database.h"
#include "store/engine/folder.h"

/* A walk visits all rows of all tables, as they are stored. Changes may come between its steps. */
struct walk {
    enum table table; /* all rows before this table and key have been visited */
    size_t key_size;
    char key[TABLE_KEY_BYTES_MAX + 1];
};

/* No key is empty, and none sorts before a single NUL. */
#define WALK_START ((struct walk){.key_size = 1})

static inline bool walk_is_over(const struct walk *walk)
{
    return walk->table == TABLE_COUNT;
}

/* Gives the next row as a put, valid until the next write. NOTFOUND at each table's end. */
enum status walk_step(struct walk *walk, struct database *database, struct effect *put,
                      struct error *error);

struct compaction {
    const struct folder *folder;
    struct database *copy; /* NULL while none is in progress */
    struct error failure;
    struct walk walk;
    uint64_t unsaved_bytes;
};

enum status compaction_start(struct compaction *compaction, const struct folder *folder,
                             const struct database *source, struct error *error);

/* Copies a bounded amount, or reports that mirroring failed. Not in the middle of a change. */
enum status compaction_step(struct compaction *compaction, struct database *source,
                            struct error *error);

static inline bool compaction_is_complete(const struct compaction *compaction)
{
    return walk_is_over(&compaction->walk);
}

void compaction_mirror(struct compaction *compaction, const struct effect *effect);

/* For a copy of another store: begins an empty file, and applies a list of effects to it. */
enum status compaction_open(struct compaction *compaction, const struct folder *folder,
                            struct error *error);
enum status compaction_add(struct compaction *compaction, struct slice effects,
                           struct error *error);

/* Closes the copy, and deletes it unless it has been renamed. */
void compaction_end(struct compaction *compaction);

#endif
