#include "store/model/queues/transfer.h"

#include "common/text.h"
#include "store/model/blocks/origin_id.h"
#include "store/model/files/lifecycle.h"
#include "store/model/zones/zone.h"

/* Records on their way to another queue. */
struct transfer {
    struct block_ref from;
    struct part *part;
    bool whole;       /* the block's body goes as it is, and is not read */
    struct body body; /* if not whole, only its counts, until the records are written */
    struct records records;
    struct indexes indexes; /* none if whole */

    /* What the new block starts with. */
    uint64_t deliveries;
    uint64_t first_lease_time;
    uint64_t due_us; /* 0 for a ready block */
    struct note note;
    bool has_origins;
    struct record_ids origins;
    struct first_places first_places;
    uint64_t died_in;
};

/* Reads these records of the part, or for none all. False if they are damaged. */
static bool read_records(struct change *change, struct block_ref from, struct part *part,
                         struct indexes indexes, struct transfer *transfer)
{
    const struct block *block = from.block;
    *transfer = (struct transfer){
        .from = from,
        .part = part,
        .whole = indexes.count == 0 && part->count == block->body.records,
        .body = block->body,
        .indexes = indexes,
    };
    note_load_part(change, from, part, &transfer->note);
    if (!transfer->whole) {
        if ((indexes.count == 0 &&
             !part_list(change, from, part, SIZE_MAX, NO_INDEX, &transfer->indexes)) ||
            !body_pick(change, &block->body, transfer->indexes, &transfer->records)) {
            return false;
        }
        transfer->body = body_of(transfer->records);
    }

    transfer->has_origins = change->writes_format_2;
    transfer->origins = (struct record_ids){from.version->number, block->id, transfer->indexes};
    transfer->first_places = first_places_read(change, from.version, block, transfer->indexes);
    return !block->is_damaged;
}

static struct addition addition_of(const struct transfer *transfer)
{
    const struct body *body = &transfer->body;
    return (struct addition){
        .blocks = 1,
        .bytes = body_size(body),
        .disk_bytes = transfer->whole ? 0 : body_disk_bytes(body),
    };
}

/* Takes the records out of their block, and removes it if none are left. */
static void remove_records(struct change *change, const struct transfer *transfer)
{
    struct block *block = transfer->from.block;
    if (!transfer->whole) {
        part_finish(change, transfer->from, transfer->part, transfer->indexes);
        return;
    }
    body_share(change, &block->body);
    block_remove(change, transfer->from.version, block);
    block->records_left = 0;
    transfer->part->count = 0;
}

static void append_block(struct change *change, struct version *target, struct transfer *transfer,
                         struct body body, struct record_ids origins, struct first_places places)
{
    struct block block = block_new(target->next_block, body);
    block.scheduling = transfer->from.block->scheduling;
    block.rest.deliveries = transfer->deliveries;
    block.rest.first_lease_time = transfer->first_lease_time;
    if (transfer->due_us != 0) {
        block.rest.state = BLOCK_DELAYED;
        block.rest.due_us = transfer->due_us;
    }
    if (transfer->has_origins) {
        origin_ids_write(change, target, &block, origins);
        block.origin_ids.died_in = transfer->died_in;
    }
    if (change->writes_format_2) {
        first_places_write(change, target, &block, places, origins);
        block.lineage.deliveries = transfer->deliveries;
    }
    note_save(change, target, &block, &transfer->note);
    block_insert(change, target, &block);
}

/* As one block, or as one for each record. The caller saves the version. */
static void append_records(struct change *change, struct queue *target, struct transfer *transfer,
                           bool split)
{
    struct version *version = &target->version;
    struct record_ids origins = transfer->origins;
    struct first_places places = transfer->first_places;
    enum compression compression = queue_compression(target, COMPRESSION_OF_ZONE);

    if (transfer->whole || !split) {
        struct body body =
            transfer->whole ? transfer->body : body_write(change, transfer->records, compression);
        append_block(change, version, transfer, body, origins, places);
        return;
    }
    for (size_t i = 0; i < transfer->records.count; i++) {
        struct records one = {.items = &transfer->records.items[i], .count = 1};
        one.attributes =
            transfer->records.attributes == NULL ? NULL : &transfer->records.attributes[i];
        origins.indexes = (struct indexes){&transfer->origins.indexes.items[i], 1};
        places.indexes = (struct indexes){&transfer->first_places.indexes.items[i], 1};
        append_block(change, version, transfer, body_write(change, one, compression), origins,
                     places);
    }
}

static void note_origin(struct transfer *transfer, struct slice reason)
{
    const struct version *version = transfer->from.version;
    transfer->deliveries = progress_delivery_number(&transfer->part->progress);
    transfer->first_lease_time = transfer->part->progress.first_lease_time;
    transfer->note.origin = (struct origin){
        .name = version->name,
        .version = version->number,
        .source = {.version_id = version->id,
                   .block = transfer->from.block->id,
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

bool dead_letter_send(struct change *change, const struct dead_letter *letter,
                      struct error *refusal)
{
    struct queue *source = letter->source;
    struct block_ref from = {.version = &source->version, .block = letter->block};
    struct queue target;
    struct transfer transfer;
    if (!change_owns_name(change, name_slice(&source->settings.dead_letter), refusal)) {
        return false;
    }
    if (!queue_load(change, name_slice(&source->settings.dead_letter), &target) ||
        !read_records(change, from, letter->part, letter->indexes, &transfer)) {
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
    note_origin(&transfer, letter->reason);
    note_fit(change, name_slice(&target.file.name), &transfer.note, &earlier);
    source->version.counts.totals[TOTAL_DEAD] += transfer.body.records;
    letter->block->dead += change->writes_format_2 ? transfer.body.records : 0;
    transfer.died_in = source->version.id;
    remove_records(change, &transfer);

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

void dead_letter_explain(struct error *refusal, struct slice reason)
{
    error_wrap(refusal, "%s%sit could not go to the dead-letter queue", text_excerpt(reason).text,
               reason.size > 0 ? "; then " : "");
}

static unsigned moved_states(const struct move_request *move)
{
    return move->only_parked ? state_bit(BLOCK_PARKED) : UNLEASED_STATES;
}

static bool is_wanted(struct change *change, const struct move_request *move, struct block_ref from)
{
    if (block_is_drained(from.block)) {
        return false;
    }
    if (move->origin.size == 0) {
        return true;
    }

    struct note note;
    note_load(change, from.version, from.block, &note);
    return !note_has_origin(&note) || slice_equal(name_slice(&note.origin.name), move->origin);
}

/* Takes a block's parts one by one and in order, so that their records keep their reasons. */
static bool choose_part(struct change *change, const struct move_request *move,
                        struct block_ref from, struct part *part, struct indexes *indexes)
{
    *indexes = (struct indexes){0};
    if (!part_seek(change, from, moved_states(move), 0, part)) {
        return false;
    }
    part_gather(change, from, part, SIZE_MAX);

    uint64_t end = part_next_start(change, from, part, moved_states(move));
    bool splits = move->split && from.block->body.records > 1;
    bool is_cut = move->step_records_max > 0 && part->count > move->step_records_max;
    return (!splits && !is_cut && end == NO_INDEX) ||
           part_list(change, from, part, is_cut ? move->step_records_max : PART_SPAN, end, indexes);
}

static bool read_for_move(struct change *change, const struct move_request *move,
                          struct block_ref from, struct part *part, struct indexes indexes,
                          struct transfer *transfer)
{
    bool stays_dead = slice_equal(move->from, move->to);
    uint64_t died_in = stays_dead ? from.block->origin_ids.died_in : 0;
    if (!read_records(change, from, part, indexes, transfer)) {
        return false;
    }

    /* A dead letter keeps the ids with which it died. */
    if (transfer->has_origins && note_has_origin(&transfer->note)) {
        transfer->died_in = died_in;
        transfer->has_origins = origin_ids_read(change, from.version, from.block, transfer->indexes,
                                                &transfer->origins);
    }

    /* A push's delay moves with the records. A back-off does not, as the deliveries are reset. */
    bool scheduled = part->progress.state == BLOCK_DELAYED && part->progress.deliveries == 0;
    transfer->due_us = scheduled ? part->progress.due_us : 0;
    return true;
}

/* The source is saved before the target is loaded, because they may be the same version. */
static void move_records(struct change *change, const struct move_request *move,
                         struct transfer *transfer)
{
    struct block_ref from = transfer->from;
    struct lease *lease = &transfer->part->progress.lease;

    /* A token that has run out goes on working for the records that a filter leaves. */
    lease->has_lost = lease->time != 0;
    if (!filter_is_set(&move->filter) || lease->single || lease_takes_all(lease)) {
        *lease = (struct lease){0};
    }
    if (lease_takes_all(&from.block->rest.lease)) {
        from.block->rest.lease = (struct lease){0};
    }
    remove_records(change, transfer);
    if (from.block->records_left > 0) {
        block_save(change, from.version, from.block);
    }
    version_save(change, from.version);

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

/* Both return whether the block may have more to give, and note in the cursor if it gave any. */
static bool move_part(struct change *change, const struct move_request *move, struct block_ref from,
                      struct bulk_cursor *cursor)
{
    struct part part;
    struct indexes indexes;
    struct transfer transfer;
    if (!choose_part(change, move, from, &part, &indexes) ||
        !read_for_move(change, move, from, &part, indexes, &transfer)) {
        return false;
    }

    move_records(change, move, &transfer);
    cursor->has_begun_block = true;
    return from.block->records_left > 0 && part_seek(change, from, moved_states(move), 0, &part);
}

static bool move_selected(struct change *change, const struct move_request *move,
                          struct block_ref from, struct bulk_cursor *cursor)
{
    struct part part;
    struct indexes indexes;
    struct transfer transfer;
    struct block_scan scan = {
        .filter = &move->filter,
        .ref = from,
        .states = moved_states(move),
        .next = cursor->time,
        .work_end = change_work(change) + STEP_WORK_ENOUGH,
    };
    bool is_found = scan_next(change, &scan, PART_SPAN, &part, &indexes);
    if (is_found && indexes.count == from.block->body.records && !move->split) {
        indexes = (struct indexes){0};
    }
    if (is_found && read_for_move(change, move, from, &part, indexes, &transfer)) {
        move_records(change, move, &transfer);
        cursor->has_begun_block = true;
    }
    cursor->time = scan.next;
    return from.block->records_left > 0 && scan.next != NO_INDEX;
}

/* A block counts as moved when it has no more to give. */
static void leave_block(struct bulk_cursor *cursor, uint64_t next_block)
{
    cursor->done += cursor->has_begun_block ? 1 : 0;
    cursor->has_begun_block = false;
    cursor->block = next_block;
    cursor->time = 0;
}

void queue_move_step(struct change *change, const struct move_request *move,
                     struct bulk_cursor *cursor)
{
    struct file file;
    struct version version;
    struct block block;
    struct block_ref from = {.version = &version, .block = &block};
    if (!file_load(change, move->from, &file) ||
        !file_resume_walk(change, &file, move->version, cursor, &version)) {
        return;
    }
    if (!scan_seek_block(change, &move->filter, &version, cursor->block, &block) ||
        (block.time > cursor->until && !block.out_of_order)) {
        leave_block(cursor, 0);
        bulk_next_version(cursor);
        return;
    }
    if (block.id > cursor->block) {
        leave_block(cursor, block.id);
    }

    bool has_more = block.time <= cursor->until && is_wanted(change, move, from) &&
                    (filter_is_set(&move->filter) ? move_selected(change, move, from, cursor)
                                                  : move_part(change, move, from, cursor));
    if (!has_more) {
        leave_block(cursor, cursor->block + 1);
    }
}
