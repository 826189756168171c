#include "store/model/queues/transfer.h"

#include "store/model/blocks/acks.h"
#include "store/model/files/lifecycle.h"
#include "store/model/zones/quota.h"

bool parcel_pack(struct change *change, const struct version *version, const struct block *block,
                 struct indexes indexes, struct parcel *parcel)
{
    *parcel = (struct parcel){
        .whole = indexes.count == 0 && block->records_left == block->body.records,
        .body = block->body,
        .indexes = indexes,
    };
    note_load(change, version, block, &parcel->note);
    if (parcel->whole) {
        return !block->lost;
    }

    if (indexes.count == 0 &&
        !acks_unfinished(change, version, block, SIZE_MAX, &parcel->indexes)) {
        return false;
    }
    if (!body_pick(change, &block->body, parcel->indexes, &parcel->records)) {
        return false;
    }
    parcel->body = (struct body){
        .records = parcel->records.count,
        .bytes = records_bytes(parcel->records),
    };
    return true;
}

struct load parcel_load(const struct parcel *parcel)
{
    const struct body *body = &parcel->body;
    return (struct load){
        .blocks = 1,
        .bytes = body->bytes,
        .disk_bytes = parcel->whole ? 0 : body_stored_bytes(body->records, body->bytes),
    };
}

void parcel_detach(struct change *change, struct version *version, struct block *block,
                   const struct parcel *parcel)
{
    if (parcel->whole) {
        body_share(change, &block->body);
        block_remove(change, version, block);
        block->records_left = 0;
    } else {
        acks_finish(change, version, block, parcel->indexes);
    }
}

static void append(struct change *change, struct version *target, struct parcel *parcel,
                   struct body body)
{
    struct block block = block_of_body(body);
    block.id = target->next_block;
    block.deliveries = parcel->deliveries;
    block.due_us = parcel->due_us;
    block.state = parcel->due_us == 0 ? BLOCK_READY : BLOCK_DELAYED;
    note_save(change, target, &block, &parcel->note);
    block_insert(change, target, &block);
}

void parcel_deliver(struct change *change, struct queue *target, struct parcel *parcel, bool split)
{
    struct version *version = &target->version;
    enum compression compression = queue_compression(target, COMPRESSION_OF_ZONE);

    if (parcel->whole) {
        append(change, version, parcel, parcel->body);
    } else if (!split) {
        append(change, version, parcel, body_write(change, parcel->records, compression));
    } else {
        for (size_t i = 0; i < parcel->records.count; i++) {
            struct records one = {.items = &parcel->records.items[i], .count = 1};
            append(change, version, parcel, body_write(change, one, compression));
        }
    }
}

static void label(struct parcel *parcel, const struct version *version, const struct block *block,
                  struct slice reason)
{
    parcel->deliveries = block_delivery_number(block);
    parcel->note.origin = (struct origin){
        .name = version->name,
        .version = version->number,
        .source = {.version_id = version->id, .block = block->id, .deliveries = parcel->deliveries},
    };
    if (reason.size > 0) {
        note_set_reason(&parcel->note, reason);
    }
}

/* Nothing fails a worker's command for a disk quota, so it is asked here. */
static bool fits_disk_quota(struct change *change, const struct queue *source,
                            const struct queue *target, const struct parcel *parcel,
                            struct error *refusal)
{
    struct slice name = name_slice(&target->file.name);
    bool stays_in_zone =
        parcel->whole && quota_is_shared(change, QUOTA_DISK, name_slice(&source->file.name), name);
    if (stays_in_zone && target->file.live_count > 0) {
        return true;
    }
    return quota_admits(change, QUOTA_DISK, name,
                        stays_in_zone ? name.size : body_disk_bytes(&parcel->body), refusal);
}

bool dead_letter_send(struct change *change, struct queue *source, struct block *block,
                      struct indexes indexes, struct slice reason, struct error *refusal)
{
    struct queue target;
    struct parcel parcel;
    if (!change_may_hold(change, name_slice(&source->settings.dead_letter), refusal)) {
        return false;
    }
    if (!queue_load(change, name_slice(&source->settings.dead_letter), &target) ||
        !parcel_pack(change, &source->version, block, indexes, &parcel)) {
        error_set(refusal, STATUS_CORRUPT, "the block's stored bytes are damaged");
        return false;
    }

    struct load load = parcel_load(&parcel);
    load.is_dead_letter = true;
    load.within_quota = quota_is_shared(change, QUOTA_RECORDS, name_slice(&source->file.name),
                                        name_slice(&target.file.name));
    if (!queue_admits(change, &target, ANY_VERSION, load, refusal) ||
        !fits_disk_quota(change, source, &target, &parcel, refusal)) {
        return false;
    }

    struct note earlier = parcel.note;
    label(&parcel, &source->version, block, reason);
    note_fit(change, name_slice(&target.file.name), &parcel.note, &earlier);
    source->version.counts.totals[TOTAL_DEAD] += parcel.body.records;
    parcel_detach(change, &source->version, block, &parcel);

    if (file_open_version(change, &target.file, ANY_VERSION, &target.version)) {
        parcel_deliver(change, &target, &parcel, false);
        version_save(change, &target.version);
    }
    if (!target.file.takes_dead_letters) {
        target.file.takes_dead_letters = true;
        file_save(change, &target.file);
    }
    return true;
}

#define SPLIT_RECORDS_PER_STEP 4096

static bool is_wanted(struct change *change, const struct move_request *move,
                      const struct version *version, const struct block *block)
{
    if (block->state == BLOCK_LEASED || (move->only_parked && block->state != BLOCK_PARKED)) {
        return false;
    }
    if (move->origin.size == 0) {
        return true;
    }

    struct note note;
    note_load(change, version, block, &note);
    bool is_dead_letter = note.origin.name.size > 0 || note.origin.is_brief;
    return !is_dead_letter || slice_equal(name_slice(&note.origin.name), move->origin);
}

static bool pack(struct change *change, const struct move_request *move,
                 const struct version *version, const struct block *block, struct parcel *parcel)
{
    struct indexes indexes = {0};
    if (move->split && block->body.records > 1 &&
        !acks_unfinished(change, version, block, SPLIT_RECORDS_PER_STEP, &indexes)) {
        return false;
    }
    if (!parcel_pack(change, version, block, indexes, parcel)) {
        return false;
    }

    /* A push's delay is the producer's wish. A back-off goes with the count that caused it. */
    bool scheduled = block->state == BLOCK_DELAYED && block->deliveries == 0;
    parcel->due_us = scheduled ? block->due_us : 0;
    return true;
}

/* The source is saved before the target is loaded, because they may be the same version. */
static void transfer(struct change *change, const struct move_request *move,
                     struct version *version, struct block *block, struct parcel *parcel)
{
    block->lease = (struct lease){0};
    parcel_detach(change, version, block, parcel);
    version_save(change, version);

    struct queue target;
    struct load load = parcel_load(parcel);
    load.blocks = move->split ? parcel->body.records : 1;
    load.within_quota = quota_is_shared(change, QUOTA_RECORDS, move->from, move->to);
    if (queue_load(change, move->to, &target) &&
        queue_open_for(change, &target, ANY_VERSION, load)) {
        parcel_deliver(change, &target, parcel, move->split);
        version_save(change, &target.version);
    }
}

void queue_move_step(struct change *change, const struct move_request *move,
                     struct bulk_cursor *progress)
{
    struct file file;
    struct version version;
    struct block block;
    struct parcel parcel;
    if (!file_load(change, move->from, &file) ||
        !file_resume_walk(change, &file, move->version, progress, &version)) {
        return;
    }
    if (!block_seek(change, &version, progress->block, &block) ||
        (block.time > progress->until && !block.out_of_turn)) {
        bulk_next_version(progress);
        return;
    }

    if (block.time > progress->until || !is_wanted(change, move, &version, &block) ||
        !pack(change, move, &version, &block, &parcel)) {
        progress->block = larger(block.id, progress->block) + 1;
        return;
    }

    transfer(change, move, &version, &block, &parcel);
    progress->block = block.id;
    progress->done += block.records_left == 0 ? 1 : 0;
}
