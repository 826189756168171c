#include "store/model/queues/transfer.h"

#include "store/model/blocks/acks.h"
#include "store/model/files/lifecycle.h"
#include "store/model/zones/zone.h"

#define SPLIT_RECORDS_PER_STEP 4096

/* Records on their way to another queue. */
struct transfer {
    bool whole;       /* the block's body goes as it is, and is not read */
    struct body body; /* if not whole, only its counts, until the records are written */
    struct records records;
    struct indexes indexes;

    /* What the new block starts with. */
    uint64_t deliveries;
    uint64_t due_us; /* 0 for a ready block */
    struct note note;
};

/* Reads these records, or for none all that are unfinished. False if the block is damaged. */
static bool read_records(struct change *change, const struct version *version,
                         const struct block *block, struct indexes indexes,
                         struct transfer *transfer)
{
    *transfer = (struct transfer){
        .whole = indexes.count == 0 && block->records_left == block->body.records,
        .body = block->body,
        .indexes = indexes,
    };
    note_load(change, version, block, &transfer->note);
    if (transfer->whole) {
        return !block->is_damaged;
    }

    if (indexes.count == 0 &&
        !acks_unfinished(change, version, block, SIZE_MAX, &transfer->indexes)) {
        return false;
    }
    if (!body_pick(change, &block->body, transfer->indexes, &transfer->records)) {
        return false;
    }
    transfer->body = (struct body){
        .records = transfer->records.count,
        .bytes = records_bytes(transfer->records),
    };
    return true;
}

static struct addition addition_of(const struct transfer *transfer)
{
    const struct body *body = &transfer->body;
    return (struct addition){
        .blocks = 1,
        .bytes = body->bytes,
        .disk_bytes = transfer->whole ? 0 : body_stored_bytes(body->records, body->bytes),
    };
}

/* Takes the records out of their block, and removes it if none are left. */
static void remove_records(struct change *change, struct version *version, struct block *block,
                           const struct transfer *transfer)
{
    if (transfer->whole) {
        body_share(change, &block->body);
        block_remove(change, version, block);
        block->records_left = 0;
    } else {
        acks_finish(change, version, block, transfer->indexes);
    }
}

static void append_block(struct change *change, struct version *target, struct transfer *transfer,
                         struct body body)
{
    struct block block = block_new(target->next_block, body);
    block.deliveries = transfer->deliveries;
    block.due_us = transfer->due_us;
    block.state = transfer->due_us == 0 ? BLOCK_READY : BLOCK_DELAYED;
    note_save(change, target, &block, &transfer->note);
    block_insert(change, target, &block);
}

/* As one block, or as one for each record. The caller saves the version. */
static void append_records(struct change *change, struct queue *target, struct transfer *transfer,
                           bool split)
{
    struct version *version = &target->version;
    enum compression compression = queue_compression(target, COMPRESSION_OF_ZONE);

    if (transfer->whole) {
        append_block(change, version, transfer, transfer->body);
    } else if (!split) {
        append_block(change, version, transfer, body_write(change, transfer->records, compression));
    } else {
        for (size_t i = 0; i < transfer->records.count; i++) {
            struct records one = {.items = &transfer->records.items[i], .count = 1};
            append_block(change, version, transfer, body_write(change, one, compression));
        }
    }
}

static void note_origin(struct transfer *transfer, const struct version *version,
                        const struct block *block, struct slice reason)
{
    transfer->deliveries = block_delivery_number(block);
    transfer->note.origin = (struct origin){
        .name = version->name,
        .version = version->number,
        .source = {.version_id = version->id,
                   .block = block->id,
                   .deliveries = transfer->deliveries},
    };
    if (reason.size > 0) {
        note_set_reason(&transfer->note, reason);
    }
}

/* A worker's writes are not held to a disk quota, so a dead letter is checked here. */
static bool fits_disk_quota(struct change *change, const struct queue *source,
                            const struct queue *target, const struct transfer *transfer,
                            struct error *refusal)
{
    struct slice name = name_slice(&target->file.name);
    bool stays_in_zone = transfer->whole &&
                         quota_is_shared(change, QUOTA_DISK, name_slice(&source->file.name), name);
    if (stays_in_zone && target->file.live_count > 0) {
        return true;
    }
    return quota_admits(change, QUOTA_DISK, name,
                        stays_in_zone ? name.size : body_disk_bytes(&transfer->body), refusal);
}

bool dead_letter_send(struct change *change, struct queue *source, struct block *block,
                      struct indexes indexes, struct slice reason, struct error *refusal)
{
    struct queue target;
    struct transfer transfer;
    if (!change_owns_name(change, name_slice(&source->settings.dead_letter), refusal)) {
        return false;
    }
    if (!queue_load(change, name_slice(&source->settings.dead_letter), &target) ||
        !read_records(change, &source->version, block, indexes, &transfer)) {
        error_set(refusal, STATUS_CORRUPT, "the block's stored bytes are damaged");
        return false;
    }

    struct addition addition = addition_of(&transfer);
    addition.is_dead_letter = true;
    addition.within_quota = quota_is_shared(change, QUOTA_RECORDS, name_slice(&source->file.name),
                                            name_slice(&target.file.name));
    if (!queue_admits(change, &target, ANY_VERSION, addition, refusal) ||
        !fits_disk_quota(change, source, &target, &transfer, refusal)) {
        return false;
    }

    struct note earlier = transfer.note;
    note_origin(&transfer, &source->version, block, reason);
    note_fit(change, name_slice(&target.file.name), &transfer.note, &earlier);
    source->version.counts.totals[TOTAL_DEAD] += transfer.body.records;
    remove_records(change, &source->version, block, &transfer);

    if (file_open_version(change, &target.file, ANY_VERSION, &target.version)) {
        append_records(change, &target, &transfer, false);
        version_save(change, &target.version);
    }
    if (!target.file.takes_dead_letters) {
        target.file.takes_dead_letters = true;
        file_save(change, &target.file);
    }
    return true;
}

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

static bool read_for_move(struct change *change, const struct move_request *move,
                          const struct version *version, const struct block *block,
                          struct transfer *transfer)
{
    struct indexes indexes = {0};
    if (move->split && block->body.records > 1 &&
        !acks_unfinished(change, version, block, SPLIT_RECORDS_PER_STEP, &indexes)) {
        return false;
    }
    if (!read_records(change, version, block, indexes, transfer)) {
        return false;
    }

    /* A push's delay moves with the block. A back-off does not, as the deliveries are reset. */
    bool scheduled = block->state == BLOCK_DELAYED && block->deliveries == 0;
    transfer->due_us = scheduled ? block->due_us : 0;
    return true;
}

/* The source is saved before the target is loaded, because they may be the same version. */
static void move_records(struct change *change, const struct move_request *move,
                         struct version *version, struct block *block, struct transfer *transfer)
{
    block->lease = (struct lease){0};
    remove_records(change, version, block, transfer);
    version_save(change, version);

    struct queue target;
    struct addition addition = addition_of(transfer);
    addition.blocks = move->split ? transfer->body.records : 1;
    addition.within_quota = quota_is_shared(change, QUOTA_RECORDS, move->from, move->to);
    if (queue_load(change, move->to, &target) &&
        queue_open_for(change, &target, ANY_VERSION, addition)) {
        append_records(change, &target, transfer, move->split);
        version_save(change, &target.version);
    }
}

void queue_move_step(struct change *change, const struct move_request *move,
                     struct bulk_cursor *cursor)
{
    struct file file;
    struct version version;
    struct block block;
    struct transfer transfer;
    if (!file_load(change, move->from, &file) ||
        !file_resume_walk(change, &file, move->version, cursor, &version)) {
        return;
    }
    if (!block_seek(change, &version, cursor->block, &block) ||
        (block.time > cursor->until && !block.out_of_order)) {
        bulk_next_version(cursor);
        return;
    }

    if (block.time > cursor->until || !is_wanted(change, move, &version, &block) ||
        !read_for_move(change, move, &version, &block, &transfer)) {
        cursor->block = larger(block.id, cursor->block) + 1;
        return;
    }

    move_records(change, move, &version, &block, &transfer);
    cursor->block = block.id;
    cursor->done += block.records_left == 0 ? 1 : 0;
}
