#include "store/model/queues/receipt.h"

#include "common/clock.h"
#include "common/text.h"
#include "store/model/rows/chore.h"
#include "store/model/rows/codec.h"
#include "store/state.h"

/* A key's row and its chore take this much beside the key in each. */
#define KEY_ROWS_BYTES 160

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

/* On whole seconds, so that one wake-up and one sync forget many keys. */
static struct chore chore_of(uint64_t key_set_id, struct slice key, const struct receipt *receipt)
{
    return (struct chore){
        .due_us = (receipt->expires_us / US_PER_SECOND + 1) * US_PER_SECOND,
        .kind = CHORE_FORGET_KEY,
        .id = key_set_id,
        .detail = key,
    };
}

/* A bulk command renews its key whenever it is sent, and must not leave a chore each time. */
static void drop_earlier(struct store *store, uint64_t key_set_id, struct slice key)
{
    struct receipt earlier;
    if (row_load(store, key_receipt(key_set_id, key), code_receipt, &earlier)) {
        struct chore chore = chore_of(key_set_id, key, &earlier);
        chore_remove(store, &chore);
        count(store, key, &earlier, -1);
    }
}

void receipt_keep(struct store *store, const struct queue *queue, struct slice key,
                  struct receipt *receipt)
{
    uint64_t key_set_id = queue->file.key_set_id;
    uint64_t window_ms = queue_setting(queue, SETTING_DEDUP_WINDOW);
    if (window_ms == 0) {
        return;
    }

    struct zone zone;
    receipt->is_charged = zone_find_quota(store, QUOTA_DISK, name_slice(&queue->file.name), &zone);
    name_set(&receipt->zone, receipt->is_charged ? name_slice(&zone.prefix) : slice_of(""));
    if (receipt->is_charged || receipt->progress.started) {
        drop_earlier(store, key_set_id, key);
    }
    count(store, key, receipt, 1);

    receipt->expires_us = store->steady_us + window_ms * US_PER_MS;
    row_save(store, key_receipt(key_set_id, key), code_receipt, receipt);
    struct chore chore = chore_of(key_set_id, key, receipt);
    chore_add(store, &chore);
}

void receipt_forget(struct store *store, uint64_t key_set_id, struct slice key)
{
    struct receipt receipt = {0};
    if (!receipt_find(store, key_set_id, key, &receipt)) {
        count(store, key, &receipt, -1);
        engine_delete(&store->engine, key_receipt(key_set_id, key));
    }
}
