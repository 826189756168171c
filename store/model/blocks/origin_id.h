/*
 * Where a block's records were before they were moved, dead-lettered or fanned out. They all come
 * from one block. Their indexes there take no space if they are consecutive, and are else listed in
 * rows.
 *
 * That is kept for two blocks: the last one, for the records' origin ids, and the one of their
 * push, for their lasting ids, which no move changes.
 */
#ifndef STORE_MODEL_BLOCKS_ORIGIN_ID_H
#define STORE_MODEL_BLOCKS_ORIGIN_ID_H

#include "common/bounds.h"
#include "store/model/blocks/block.h"

/* Records of one block, by their ids. */
struct record_ids {
    uint64_t version;
    uint64_t block;
    struct indexes indexes;
};

/*
 * The earlier ids of these records, or for none of all the block's. False if they are not known.
 * They last until the next call or the change's end.
 */
bool origin_ids_read(struct change *change, const struct version *version,
                     const struct block *block, struct indexes indexes, struct record_ids *ids);

/*
 * The first of its records whose earlier index is at least `*earlier`, which becomes that index.
 * False if there is none. This needs no scratch space.
 */
bool origin_ids_find(struct change *change, const struct version *version,
                     const struct block *block, uint64_t *earlier, uint64_t *index);

/* Records by their places in the block of their push. No indexes means the same ones as now. */
struct first_places {
    struct first_block block;
    struct indexes indexes;
};

/*
 * Of these records, or for none of all the block's. They last until the next call or the change's
 * end. After damage, this block counts as their first.
 */
struct first_places first_places_read(struct change *change, const struct version *version,
                                      const struct block *block, struct indexes indexes);

struct fingerprint lasting_id_of(struct first_block block, uint64_t index);

/* For a block that is not inserted yet, in this order. No indexes means the same ones as it has. */
void origin_ids_write(struct change *change, struct version *version, struct block *block,
                      struct record_ids ids);
void first_places_write(struct change *change, struct version *version, struct block *block,
                        struct first_places places, struct record_ids origins);

/* Both of them. */
void origin_ids_delete(struct change *change, struct version *version, struct block *block);

#endif
