/*
 * Which of a block's records are finished. The bits are kept in small pages, so that an ack costs
 * the same in a block of any size. A block that nobody has begun has no pages.
 *
 * The readers return false on damage without failing the change.
 */
#ifndef STORE_MODEL_BLOCKS_ACKS_H
#define STORE_MODEL_BLOCKS_ACKS_H

#include "store/model/blocks/block.h"

/* The first `most` unfinished records. They last until the next call or the change's end. */
bool acks_unfinished(struct change *change, const struct version *version,
                     const struct block *block, size_t most, struct indexes *indexes);

/* Reads the unfinished records alone, each in its place among the block's. */
bool acks_read_unfinished(struct change *change, const struct version *version,
                          const struct block *block, struct records *records);

/*
 * Marks records finished, and removes the block if they were its last. One that is finished
 * already fails the change with STALE. The caller saves the version.
 */
void acks_finish(struct change *change, struct version *version, struct block *block,
                 struct indexes indexes);

/* Whether as many records are marked finished as the block's row says. */
bool acks_agree(struct change *change, const struct version *version, const struct block *block);

/* Makes the same records finished in a copy of the block, before that is inserted. */
void acks_copy(struct change *change, const struct version *version, const struct block *block,
               const struct version *target, struct block *copy);

void acks_delete(struct change *change, const struct version *version, const struct block *block);

#endif
