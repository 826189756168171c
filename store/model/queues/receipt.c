#include "store/model/queues/receipt.h"

#include "common/clock.h"
#include "common/text.h"
#include "store/engine/checksum.h"
#include "store/engine/fixed.h"
#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/state.h"

/* A key's row and its chore take this much beside the key in each. */
#define KEY_ROWS_BYTES 160

struct fingerprint fingerprint_of(struct records records)
{
    XXH3_state_t state;
    XXH3_INITSTATE(&state);
    XXH3_128bits_reset(&state);

    for (size_t i = 0; i < records.count; i++) {
        char size[sizeof(uint32_t)];
        put_u32(size, (uint32_t)records.items[i].size);
        XXH3_128bits_update(&state, size, sizeof size);
        XXH3_128bits_update(&state, records.items[i].data, records.items[i].size);
    }

    XXH128_hash_t hash = XXH3_128bits_digest(&state);
    return (struct fingerprint){.high = hash.high64, .low = hash.low64};
}

static void code_progress(struct codec *codec, struct progress *progress)
{
    codec_flag(codec, &progress->started);
    if (progress->started) {
        codec_flag(codec, &progress->finished);
        codec_number(codec, &progress->done);
        codec_number(codec, &progress->until);
        codec_number(codec, &progress->end_block);
        codec_number(codec, &progress->target_version);
        codec_number(codec, &progress->version);
        codec_number(codec, &progress->block);
        codec_number(codec, &progress->time);
    }
}

static void code_receipt(struct codec *codec, void *subject)
{
    struct receipt *receipt = subject;
    codec_number(codec, &receipt->version);
    codec_number(codec, &receipt->block);
    codec_number(codec, &receipt->fingerprint.high);
    codec_number(codec, &receipt->fingerprint.low);
    codec_number(codec, &receipt->expires_us);
    code_progress(codec, &receipt->progress);
    codec_flag(codec, &receipt->is_charged);
    codec_name(codec, &receipt->zone);
}

bool receipt_find(struct store *store, uint64_t key_set_id, struct slice key,
                  struct receipt *receipt)
{
    return row_load(store, key_receipt(key_set_id, key), code_receipt, receipt) &&
           receipt->expires_us > store->steady_us;
}

bool receipt_match(struct store *store, uint64_t key_set_id, struct slice key,
                   struct receipt *receipt)
{
    struct receipt first = {0};
    if (!receipt_find(store, key_set_id, key, &first)) {
        return false;
    }

    if (first.fingerprint.high != receipt->fingerprint.high ||
        first.fingerprint.low != receipt->fingerprint.low) {
        store_fail(store, STATUS_CONFLICT,
                   "the key '%s' was used for something else; give each request a key of its own",
                   text_excerpt(key).text);
    }
    *receipt = first;
    return true;
}

/* `sign` is 1 for a key that comes, and -1 for one that goes. */
static void count(struct store *store, struct slice key, const struct receipt *receipt,
                  int64_t sign)
{
    if (receipt->is_charged) {
        size_t bytes = KEY_ROWS_BYTES + 2 * key.size + receipt->zone.size;
        quota_charge_key(store, name_slice(&receipt->zone), sign * (int64_t)bytes);
    }
}

void receipt_recharge(struct store *store, uint64_t key_set_id, struct slice key)
{
    struct receipt receipt;
    if (row_load(store, key_receipt(key_set_id, key), code_receipt, &receipt)) {
        count(store, key, &receipt, 1);
    }
}

static void charge(struct store *store, const struct queue *queue, struct slice key,
                   struct receipt *receipt)
{
    struct receipt earlier;
    struct zone zone;
    receipt->is_charged = settings_has(&queue->settings, SETTING_DISK_QUOTA) &&
                          zone_find_quota(store, QUOTA_DISK, name_slice(&queue->file.name), &zone);
    receipt->zone.size = 0;
    if (!receipt->is_charged) {
        return;
    }

    if (row_load(store, key_receipt(queue->file.key_set_id, key), code_receipt, &earlier)) {
        count(store, key, &earlier, -1);
    }
    receipt->zone = zone.prefix;
    count(store, key, receipt, 1);
}

void receipt_keep(struct store *store, const struct queue *queue, struct slice key,
                  struct receipt *receipt)
{
    uint64_t key_set_id = queue->file.key_set_id;
    uint64_t window_ms = queue_setting(queue, SETTING_DEDUP_WINDOW);
    if (window_ms == 0) {
        return;
    }

    charge(store, queue, key, receipt);
    receipt->expires_us = store->steady_us + window_ms * US_PER_MS;
    row_save(store, key_receipt(key_set_id, key), code_receipt, receipt);

    /* On whole seconds, so that one wake-up and one sync forget many keys. */
    chore_add(store, &(struct chore){
                         .due_us = (receipt->expires_us / US_PER_SECOND + 1) * US_PER_SECOND,
                         .kind = CHORE_FORGET_KEY,
                         .id = key_set_id,
                         .detail = key,
                     });
}

void receipt_forget(struct store *store, uint64_t key_set_id, struct slice key)
{
    struct receipt receipt = {0};
    if (!receipt_find(store, key_set_id, key, &receipt)) {
        count(store, key, &receipt, -1);
        engine_delete(&store->engine, key_receipt(key_set_id, key));
    }
}
