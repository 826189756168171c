#include "store/model/queues/move.h"

#include "store/model/blocks/acks.h"
#include "store/model/queues/transfer.h"
#include "store/model/zones/quota.h"

#define SPLIT_RECORDS_PER_STEP 4096

static bool is_wanted(struct store *store, const struct move *move, const struct version *version,
                      const struct block *block)
{
    if (block->state == BLOCK_LEASED || (move->only_parked && block->state != BLOCK_PARKED)) {
        return false;
    }
    if (move->origin.size == 0) {
        return true;
    }

    struct note note;
    note_load(store, version, block, &note);
    bool is_dead_letter = note.origin.name.size > 0 || note.origin.is_brief;
    return !is_dead_letter || slice_equal(name_slice(&note.origin.name), move->origin);
}

static bool pack(struct store *store, const struct move *move, const struct version *version,
                 const struct block *block, struct parcel *parcel)
{
    struct indexes indexes = {0};
    if (move->split && block->body.records > 1 &&
        !acks_unfinished(store, version, block, SPLIT_RECORDS_PER_STEP, &indexes)) {
        return false;
    }
    if (!parcel_pack(store, version, block, indexes, parcel)) {
        return false;
    }

    /* A push's delay is the producer's wish. A back-off goes with the count that caused it. */
    bool scheduled = block->state == BLOCK_DELAYED && block->deliveries == 0;
    parcel->due_us = scheduled ? block->due_us : 0;
    return true;
}

/* The source is saved before the target is loaded, because they may be the same version. */
static void transfer(struct store *store, const struct move *move, struct version *version,
                     struct block *block, struct parcel *parcel)
{
    block->lease = (struct lease){0};
    parcel_detach(store, version, block, parcel);
    version_save(store, version);

    struct queue target;
    struct load load = parcel_load(parcel);
    load.blocks = move->split ? parcel->body.records : 1;
    load.within_quota = quota_is_shared(store, QUOTA_RECORDS, move->from, move->to);
    if (queue_load(store, move->to, &target) && queue_open_for(store, &target, ANY_VERSION, load)) {
        parcel_deliver(store, &target, parcel, move->split);
        version_save(store, &target.version);
    }
}

void queue_move_step(struct store *store, const struct move *move, struct progress *progress)
{
    struct file file;
    struct version version;
    struct block block;
    struct parcel parcel;
    if (!file_load(store, move->from, &file) ||
        !file_resume_walk(store, &file, move->version, progress, &version)) {
        return;
    }
    if (!block_seek(store, &version, progress->block, &block) ||
        (block.time > progress->until && !block.out_of_turn)) {
        progress_next_version(progress);
        return;
    }

    if (block.time > progress->until || !is_wanted(store, move, &version, &block) ||
        !pack(store, move, &version, &block, &parcel)) {
        progress->block = larger(block.id, progress->block) + 1;
        return;
    }

    transfer(store, move, &version, &block, &parcel);
    progress->block = block.id;
    progress->done += block.records_left == 0 ? 1 : 0;
}
