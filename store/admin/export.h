/*
 * Reads a snapshot out as the entries of a backup, in the order of a segment's index.
 *
 * First come the rows, under the empty name, with the table as the version: lists of effects whose
 * values have no checksum. Rows that can be derived from others are left out. Then come the bodies,
 * each under the block that holds it. An incremental backup has all the rows, and only the newer
 * bodies.
 */
#ifndef STORE_ADMIN_EXPORT_H
#define STORE_ADMIN_EXPORT_H

#include "common/buffer.h"
#include "store/model/files/version.h"
#include "store/model/rows/layout.h"

struct export_entry {
    struct slice name;
    uint64_t version;
    uint64_t block;
    uint64_t time;
    struct slice value;
};

/* Set the first two fields and zero the rest. */
struct export
{
    struct name prefix;
    uint64_t since; /* the time of the backup that this one builds on, or 0 */

    bool finished;
    struct buffer value;

    struct key next; /* the next row */
    uint64_t batch_count;
    struct buffer key_sets; /* the ids of the exported files' sets */
    uint64_t checked_id;    /* the last version that was looked at, */
    bool checked_is_wanted; /* and whether it is exported */

    bool in_bodies;
    struct name name;
    uint64_t number;
    uint64_t block;
    uint64_t removed_time;
};

/* Does a bounded step, in a change of the snapshot. Returns whether that gave an entry. */
bool export_step(struct change *change, struct export *export, struct export_entry *entry);

void export_free(struct export *export);

#endif
