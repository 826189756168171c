/*
 * The turns that a version's groups take. Each open group has a row in the turn index, sorted by
 * the priority of its next block and then by its turn. A lease takes the first such row, and the
 * group gets a new turn behind all the others. A second row sorts it by how long it has waited, for
 * the queue's lag.
 */
#ifndef STORE_MODEL_BLOCKS_TURNS_H
#define STORE_MODEL_BLOCKS_TURNS_H

#include "store/model/blocks/group.h"

#define FIRST_TURN ((struct turn){.priority = PRIORITY_MAX})

static inline bool turn_is_before(struct turn a, struct turn b)
{
    return a.priority != b.priority ? a.priority > b.priority : a.number < b.number;
}

/* Moves a group's rows after its review. */
void turns_update(struct change *change, const struct version *version, const struct group *before,
                  const struct group *after);

/* Puts an open group back in the index, if damage has lost its row. */
void turns_restore(struct change *change, const struct version *version, const struct group *group);

/* For a version that has no block left, and may have rows of damaged ones. The caller saves it. */
void turns_clear(struct change *change, struct version *version);

/* Moves to the first row in the turn index from this place on, and says whose it is. */
bool turns_seek(struct change *change, const struct version *version, struct turn *turn,
                struct group_name *name);

/* Sends the group of a block that is being leased to the back. The caller saves both. */
void turns_take(struct version *version, struct block *block);

/* Since when the open group that has waited longest has been ready, or NEVER. */
uint64_t turns_ready_since_us(struct change *change, const struct version *version);

#endif
