/*
 * A *review* works out whether a group may have another lease, and from which block:
 *
 *   group-limit   it is open if                                       its next block
 *   1             none of its records is leased, no older version     its first
 *                 has any, and its first record is ready
 *   more          it has ready records, and fewer leases than that    the first ready by priority
 *   0             it has ready records                                the same
 *
 * Ready records are *blocked* if their group is not open, or under limit 1 lie behind its first
 * block. A review covers the group in every live version. Each change to one of its blocks causes
 * one. When the limit or the live versions change, maintenance reviews all groups in steps; a lease
 * reviews the one that it takes, so order never depends on that.
 */
#ifndef STORE_MODEL_BLOCKS_REVIEW_H
#define STORE_MODEL_BLOCKS_REVIEW_H

#include "store/model/blocks/group.h"

/* For block.c, when a block's tally changes from the saved one to this. */
void review_block(struct change *change, struct version *version, struct block *block,
                  const struct tally *tally);

/* Whether the group that was found at this turn is open and keeps it. It saves the version. */
bool review_turn(struct change *change, struct version *version, struct turn turn,
                 struct group *group);

/* Whether it would keep within its group's limit if it went on. The caller saves the version. */
bool review_expired_lease(struct change *change, struct version *version, const struct block *block,
                          const struct lease *lease);

/* Reviews some of a version's groups, from the one after this on, and has maintenance go on. */
void review_step(struct change *change, struct version *version, struct slice after);

#endif
