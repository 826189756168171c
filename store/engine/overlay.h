/*
 * Effects that are held in memory, on top of a database that must not be written. It lets a reader
 * replay the journal of a folder on a read-only disk.
 */
#ifndef STORE_ENGINE_OVERLAY_H
#define STORE_ENGINE_OVERLAY_H

#include "store/engine/database.h"

struct overlay {
    struct database *base;

    /* Every row has a checksum, so an empty value here can stand for a deleted row. */
    struct database *changes;
};

/* To end it, close `changes`. */
enum status overlay_open(struct overlay *overlay, struct database *base, struct error *error);

/* As database_find and database_apply, on the rows that the base would have by now. */
enum status overlay_find(struct overlay *overlay, enum table table, enum search search,
                         struct slice key, struct stored_row *entry, struct error *error);
enum status overlay_apply(struct overlay *overlay, const struct effect *effect,
                          struct error *error);

#endif
