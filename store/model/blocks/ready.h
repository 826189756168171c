/*
 * The ready index: the blocks that have ready records. It has the plain ones in push order, and
 * apart from them the scheduled ones, so that neither kind is in the other's way. A scheduled block
 * is also indexed by priority within its group, for which those without one count as a group.
 *
 * A search parks any block whose row is damaged, and then saves the version.
 */
#ifndef STORE_MODEL_BLOCKS_READY_H
#define STORE_MODEL_BLOCKS_READY_H

#include "store/model/blocks/block.h"

void ready_add(struct change *change, const struct version *version, const struct block *block);
void ready_remove(struct change *change, const struct version *version, const struct block *block);
bool ready_has(struct change *change, const struct version *version, const struct block *block);

/* The first with this id or a higher: among the plain ones, or among all. */
bool ready_seek_plain(struct change *change, struct version *version, uint64_t from,
                      struct block *block);
bool ready_seek(struct change *change, struct version *version, uint64_t from, struct block *block);

/* A group's first by priority, among the scheduled blocks that entered by this time. */
bool ready_seek_in_group(struct change *change, struct version *version, struct slice group,
                         uint64_t until, struct block *block);

#endif
