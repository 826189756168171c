/*
 * Builds a new data folder from rows: those of a backup, or those that a salvage could read. Until
 * import_finish has succeeded, a broker refuses the folder and another import may take it over.
 */
#ifndef STORE_ADMIN_IMPORT_H
#define STORE_ADMIN_IMPORT_H

#include "store/admin/export.h"
#include "store/engine/effect.h"
#include "store/findings.h"
#include "store/store.h"

/* Where the bodies of a backup come from. */
struct body_source {
    void *context;

    /* Sets the entry's value, which need only last until the next call. */
    enum status (*fetch)(void *context, struct export_entry *entry, struct error *error);
};

/* Refuses a folder that holds a store, or is in use. Give up with store_abandon. */
enum status import_open(const char *folder, struct store **store, struct error *error);

/* A list of effects whose values have no checksum, as in a backup. */
enum status import_rows(struct store *store, struct slice effects, struct error *error);

/* One effect. A put's value has no checksum. */
enum status import_effect(struct store *store, const struct effect *effect, struct error *error);

/*
 * Adds the bodies, rebuilds all that follows from the rows, and closes the store whatever the
 * outcome. Without a source, the bodies came as rows. What does not fit is repaired or dropped, and
 * reported to the findings. Without findings, it fails the import.
 */
enum status import_finish(struct store *store, const struct body_source *bodies,
                          struct findings *findings, struct error *error);

#endif
