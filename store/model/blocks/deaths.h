/*
 * The index from a record's id to its dead letter, for as long as that lies in the dead-letter
 * queue. A dead letter's block has a row for each span of PART_SPAN indexes from which it has
 * records, and each block that lost records has their count.
 */
#ifndef STORE_MODEL_BLOCKS_DEATHS_H
#define STORE_MODEL_BLOCKS_DEATHS_H

#include "store/model/blocks/part.h"

/* For a block that holds dead letters, when its tally changes from the saved one to this. */
void deaths_update(struct change *change, const struct version *version, const struct block *block,
                   const struct tally *tally);

/* Loads the unfinished dead letter that a record became, and makes `index` its place there. */
bool deaths_find(struct change *change, uint64_t version_id, uint64_t block_id, uint64_t *index,
                 struct block_ref dead);

/* How many of a block's records lie in a dead-letter queue. */
uint64_t deaths_count(struct change *change, uint64_t version_id, uint64_t block_id);

/* Whether the index has all of this block of dead letters. */
bool deaths_are_indexed(struct change *change, const struct version *version,
                        const struct block *block);

#endif
