/* Running cleanups, when they are due or when an operator wants the space now. */
#ifndef STORE_MODEL_MAINTENANCE_COLLECT_H
#define STORE_MODEL_MAINTENANCE_COLLECT_H

#include "store/model/rows/layout.h"

/* Does one bounded step of the cleanup with this key. It stays if it needs another. */
void collect_due(struct change *change, struct key key);

/* Which history to collect now. */
struct collect_filter {
    bool (*wants_name)(const void *context, struct slice name);
    const void *context;
    uint64_t version; /* or ANY_VERSION */

    /* If the end is not 0, only the past of the blocks with these ids. */
    uint64_t first_block;
    uint64_t end_block;

    bool despite_pins;
};

/* How far a walk through the pending cleanups has got: a key, and perhaps one more byte. */
struct collect_position {
    char bytes[TABLE_KEY_BYTES_MAX + 1];
    size_t size;
};

/*
 * One step of collecting what ended by `cursor->until`. `position` starts zeroed, and keeps the
 * place between steps.
 */
void collect_now_step(struct change *change, const struct collect_filter *filter,
                      struct bulk_cursor *cursor, struct collect_position *position);

#endif
