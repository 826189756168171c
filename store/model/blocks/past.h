/* Blocks that have left their version, for as long as a zone or a pin keeps them. */
#ifndef STORE_MODEL_BLOCKS_PAST_H
#define STORE_MODEL_BLOCKS_PAST_H

#include "store/model/blocks/block.h"
#include "store/model/rows/layout.h"

struct past_block {
    struct block block;
    uint64_t removed_time;
};

/* Takes over the hold on a removed block's body, or notes in the version that it is not kept. */
void past_keep(struct store *store, struct version *version, struct block *block);

/* The first past block at or after this id and time of removal. */
bool past_seek(struct store *store, const struct version *version, uint64_t id,
               uint64_t removed_time, struct past_block *past);

void past_collect(struct store *store, const struct chore *chore);

bool past_is_kept(struct store *store, const struct version *version);

#endif
