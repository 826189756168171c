/*
 * Groups, and the turns that they take. In each version, a group has a row with its counts, and an
 * index of its blocks. While it may have another lease it is *open*, and has a row in the turn
 * index, sorted by the priority of its next block and then by its turn. A lease takes the first
 * such row, and the group gets a new turn behind all the others.
 *
 *   group-limit   it is open if                                       its next block
 *   1             none of its records is leased, no older version     its first
 *                 has any, and its first record is ready
 *   more          it has ready records, and fewer leases than that    the first ready by priority
 *   0             it has ready records                                the same
 *
 * Ready records are *blocked* if their group is not open, or under limit 1 lie behind its first
 * block. A *review* works all that out, for the group in every live version. Each change to one of
 * its blocks causes one. When the limit or the live versions change, maintenance reviews all groups
 * in steps; a lease reviews the one that it takes, so order never depends on that.
 *
 * All these rows follow from the blocks. A group whose row is damaged is counted anew.
 */
#ifndef STORE_MODEL_BLOCKS_GROUP_H
#define STORE_MODEL_BLOCKS_GROUP_H

#include "store/model/blocks/block.h"

/* A place in the turn index. */
struct turn {
    uint64_t priority;
    uint64_t number;
};

#define FIRST_TURN ((struct turn){.priority = PRIORITY_MAX})

static inline bool turn_is_before(struct turn a, struct turn b)
{
    return a.priority != b.priority ? a.priority > b.priority : a.number < b.number;
}

struct group {
    struct group_name name;
    uint64_t blocks;
    uint64_t records[BLOCK_STATE_COUNT];
    uint64_t leases; /* those of one EACH request count as one, and a drain's as none */

    /* As of its last review. */
    bool is_open;
    struct turn turn;
    uint64_t next_block; /* if it is open */
    uint64_t ready_us;   /* since when that block has been ready and not blocked */
    uint64_t blocked;    /* records */
    uint64_t unblocked_us;
};

void group_code(struct codec *codec, void *subject);

/* False if it has no block in this version, or its row is damaged. */
bool group_load(struct change *change, const struct version *version, struct slice name,
                struct group *group);

/* Moves to the next group in the version. An empty name is before the first. */
bool group_next_name(struct change *change, const struct version *version, struct group_name *name);

/* Its first block with this id or a higher. */
bool group_seek_block(struct change *change, const struct version *version, struct slice name,
                      uint64_t from, struct block *block);

/* Whether the block's ready records are blocked. */
bool group_blocks(struct change *change, const struct version *version, const struct block *block);

/* For block.c, when a block's tally changes from the saved one to this. */
void groups_update(struct change *change, struct version *version, struct block *block,
                   const struct tally *tally);

/* For a lease on some of its records that begins or ends; see progress_slot. */
void group_change_slot(struct change *change, const struct version *version, struct block *block,
                       uint64_t before, uint64_t after);

/* Moves to the first row in the turn index from this place on, and says whose it is. */
bool turns_seek(struct change *change, const struct version *version, struct turn *turn,
                struct group_name *name);

/* Reviews that group, and says whether it is open and keeps that place. It saves the version.
 */
bool turns_confirm(struct change *change, struct version *version, struct turn turn,
                   struct group *group);

/* Whether a lease that ran out would keep within its group's limit. The caller saves the version.
 */
bool group_may_resume(struct change *change, struct version *version, const struct block *block,
                      const struct lease *lease);

/* Sends the group of a block that is being leased to the back. The caller saves both. */
void turns_take(struct version *version, struct block *block);

/* Since when the open group that has waited longest has been ready, or NEVER. */
uint64_t turns_ready_since_us(struct change *change, const struct version *version);

/* Reviews some of a version's groups, from the one after this on, and has maintenance go on. */
void groups_review_step(struct change *change, struct version *version, struct slice after);

#endif
