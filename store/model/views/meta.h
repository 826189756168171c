/* A version's properties. They are one row, and each update leaves the old row as history. */
#ifndef STORE_MODEL_VIEWS_META_H
#define STORE_MODEL_VIEWS_META_H

#include "store/model/views/view.h"

#define META_PROPERTIES_MAX 256
#define META_BYTES_MAX      (32 * KIB)

struct property {
    struct slice key;
    struct slice value;
    uint64_t time;
};

/* In the order of their keys. The text lasts until the next load or the change's end. */
struct meta {
    uint64_t since;
    uint64_t count;
    struct property properties[META_PROPERTIES_MAX];
};

struct meta_update {
    struct slice remove; /* empty for none */
    const struct slice *pairs;
    size_t pair_count;
};

/* As of the view's time. */
bool meta_load(struct change *change, const struct view *view, struct meta *meta);

/* Saves the version too. `meta` becomes the new set. */
bool meta_update(struct change *change, struct version *version, struct meta_update update,
                 struct meta *meta);

/*
 * One step of a scan for versions whose properties may contain `text`. The cursor starts at 0. The
 * name is that of such a version, or empty. False at the end, or if the change failed.
 */
bool meta_scan(struct change *change, uint64_t *cursor, struct slice text, struct name *name);

#endif
