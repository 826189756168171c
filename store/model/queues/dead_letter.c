#include "store/model/queues/dead_letter.h"

#include "store/model/files/lifecycle.h"
#include "store/model/queues/transfer.h"
#include "store/model/zones/quota.h"
#include "store/state.h"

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
static bool fits_disk_quota(struct store *store, const struct queue *source,
                            const struct queue *target, const struct parcel *parcel,
                            struct error *refusal)
{
    struct slice name = name_slice(&target->file.name);
    bool stays_in_zone =
        parcel->whole && quota_is_shared(store, QUOTA_DISK, name_slice(&source->file.name), name);
    if (stays_in_zone && target->file.live_count > 0) {
        return true;
    }
    return quota_admits(store, QUOTA_DISK, name,
                        stays_in_zone ? name.size : body_disk_bytes(&parcel->body), refusal);
}

bool dead_letter_send(struct store *store, struct queue *source, struct block *block,
                      struct indexes indexes, struct slice reason, struct error *refusal)
{
    struct queue target;
    struct parcel parcel;
    if (!store_may_hold(store, name_slice(&source->settings.dead_letter), refusal)) {
        return false;
    }
    if (!queue_load(store, name_slice(&source->settings.dead_letter), &target) ||
        !parcel_pack(store, &source->version, block, indexes, &parcel)) {
        error_set(refusal, STATUS_CORRUPT, "the block's stored bytes are damaged");
        return false;
    }

    struct load load = parcel_load(&parcel);
    load.is_dead_letter = true;
    load.within_quota = quota_is_shared(store, QUOTA_RECORDS, name_slice(&source->file.name),
                                        name_slice(&target.file.name));
    if (!queue_admits(store, &target, ANY_VERSION, load, refusal) ||
        !fits_disk_quota(store, source, &target, &parcel, refusal)) {
        return false;
    }

    struct note earlier = parcel.note;
    label(&parcel, &source->version, block, reason);
    note_fit(store, name_slice(&target.file.name), &parcel.note, &earlier);
    source->version.counts.totals[TOTAL_DEAD] += parcel.body.records;
    parcel_detach(store, &source->version, block, &parcel);

    if (file_open_version(store, &target.file, ANY_VERSION, &target.version)) {
        parcel_deliver(store, &target, &parcel, false);
        version_save(store, &target.version);
    }
    if (!target.file.takes_dead_letters) {
        target.file.takes_dead_letters = true;
        file_save(store, &target.file);
    }
    return true;
}
