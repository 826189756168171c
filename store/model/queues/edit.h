/* Changing a version's blocks by id. */
#ifndef STORE_MODEL_QUEUES_EDIT_H
#define STORE_MODEL_QUEUES_EDIT_H

#include "store/model/bodies/body.h"
#include "store/model/files/version.h"

/* In place of a guard's value, where there is no guard. */
#define UNGUARDED UINT64_MAX

struct target {
    struct slice name;
    uint64_t version; /* live or staged, or ANY_VERSION */
    uint64_t id;
    uint64_t if_time; /* the block's commit time, 0 for "absent", or UNGUARDED */
};

/* Returns whether it replaced a block. */
bool edit_write(struct change *change, struct target target, struct slice data,
                enum compression compression);

/* Returns whether there was such a block. */
bool edit_delete(struct change *change, struct target target);

/* The target's id is a guard here, or UNGUARDED. Returns whether there was a head, and its id. */
bool edit_delete_head(struct change *change, struct target target, uint64_t *id);

/* One step of deleting `count` ids from the target's. */
void edit_delete_range_step(struct change *change, struct target target, uint64_t count,
                            struct bulk_cursor *cursor);

/* The target's id is a guard on the next id here, or UNGUARDED. Returns the new next id. */
uint64_t edit_skip(struct change *change, struct target target, uint64_t count);

#endif
