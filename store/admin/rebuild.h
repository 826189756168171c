/* Derives an imported store's indexes and counts from its other rows, and repairs what it must. */
#ifndef STORE_ADMIN_REBUILD_H
#define STORE_ADMIN_REBUILD_H

#include "store/admin/import.h"

/* Where blocks go whose names or places were lost. */
#define LOST_AND_FOUND "lost+found"

enum status rebuild(struct store *store, const struct body_source *bodies,
                    struct findings *findings, struct error *error);

#endif
