/* How far a bulk operation has got. Each of its steps is a change of its own. */
#ifndef STORE_MODEL_ROWS_BULK_H
#define STORE_MODEL_ROWS_BULK_H

#include "store/model/change.h"

/* Zero before the first step. An operation uses the fields that it needs. */
struct bulk_cursor {
    bool started;
    bool finished;
    uint64_t done;

    /* Fixed at the first step, so that the work has an end. */
    uint64_t until;
    uint64_t end_block;
    uint64_t target_version;

    /* Where the next step starts. */
    uint64_t version;
    uint64_t block;
    uint64_t time;
};

static inline void bulk_next_version(struct bulk_cursor *cursor)
{
    cursor->version++;
    cursor->block = 0;
    cursor->time = 0;
}

#endif
