#include "store/model/queues/dedup.h"

#include "common/clock.h"
#include "common/text.h"
#include "store/model/rows/cleanup.h"
#include "store/model/rows/codec.h"

/* A key's row and its cleanup take this much beside the key in each. */
#define KEY_ROWS_BYTES 160

static void code_progress(struct codec *codec, struct bulk_cursor *progress)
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

static void code_entry(struct codec *codec, void *subject)
{
    struct dedup_entry *receipt = subject;
    codec_number(codec, &receipt->version);
    codec_number(codec, &receipt->block);
    codec_number(codec, &receipt->fingerprint.high);
    codec_number(codec, &receipt->fingerprint.low);
    codec_number(codec, &receipt->expires_us);
    code_progress(codec, &receipt->progress);
    codec_flag(codec, &receipt->is_charged);
    codec_name(codec, &receipt->zone);
}

bool dedup_find(struct change *change, uint64_t key_set_id, struct slice key,
                struct dedup_entry *receipt)
{
    return row_load(change, key_dedup(key_set_id, key), code_entry, receipt) &&
           receipt->expires_us > change->steady_us;
}

bool dedup_match(struct change *change, uint64_t key_set_id, struct slice key,
                 struct dedup_entry *receipt)
{
    struct dedup_entry first = {0};
    if (!dedup_find(change, key_set_id, key, &first)) {
        return false;
    }

    if (first.fingerprint.high != receipt->fingerprint.high ||
        first.fingerprint.low != receipt->fingerprint.low) {
        change_fail(change, STATUS_CONFLICT,
                    "the key '%s' was used for something else; give each request a key of its own",
                    text_excerpt(key).text);
    }
    *receipt = first;
    return true;
}

/* `sign` is 1 for a key that comes, and -1 for one that goes. */
static void count(struct change *change, struct slice key, const struct dedup_entry *receipt,
                  int64_t sign)
{
    if (receipt->is_charged) {
        size_t bytes = KEY_ROWS_BYTES + 2 * key.size + receipt->zone.size;
        quota_charge_key(change, name_slice(&receipt->zone), sign * (int64_t)bytes);
    }
}

void dedup_recharge(struct change *change, uint64_t key_set_id, struct slice key)
{
    struct dedup_entry receipt;
    if (row_load(change, key_dedup(key_set_id, key), code_entry, &receipt)) {
        count(change, key, &receipt, 1);
    }
}

/* On whole seconds, so that one wake-up and one sync forget many keys. */
static struct cleanup cleanup_of(uint64_t key_set_id, struct slice key,
                                 const struct dedup_entry *receipt)
{
    return (struct cleanup){
        .due_us = (receipt->expires_us / US_PER_SECOND + 1) * US_PER_SECOND,
        .kind = CLEANUP_FORGET_KEY,
        .id = key_set_id,
        .detail = key,
    };
}

/* A bulk command renews its key whenever it is sent, and must not leave a cleanup each time. */
static void drop_earlier(struct change *change, uint64_t key_set_id, struct slice key)
{
    struct dedup_entry earlier;
    if (row_load(change, key_dedup(key_set_id, key), code_entry, &earlier)) {
        struct cleanup cleanup = cleanup_of(key_set_id, key, &earlier);
        cleanup_remove(change, &cleanup);
        count(change, key, &earlier, -1);
    }
}

void dedup_keep(struct change *change, const struct queue *queue, struct slice key,
                struct dedup_entry *receipt)
{
    uint64_t key_set_id = queue->file.key_set_id;
    uint64_t window_ms = queue_setting(queue, SETTING_DEDUP_WINDOW);
    if (window_ms == 0) {
        return;
    }

    struct zone zone;
    receipt->is_charged = zone_find_quota(change, QUOTA_DISK, name_slice(&queue->file.name), &zone);
    name_set(&receipt->zone, receipt->is_charged ? name_slice(&zone.prefix) : slice_of(""));
    if (receipt->is_charged || receipt->progress.started) {
        drop_earlier(change, key_set_id, key);
    }
    count(change, key, receipt, 1);

    receipt->expires_us = change->steady_us + window_ms * US_PER_MS;
    row_save(change, key_dedup(key_set_id, key), code_entry, receipt);
    struct cleanup cleanup = cleanup_of(key_set_id, key, receipt);
    cleanup_add(change, &cleanup);
}

void dedup_forget(struct change *change, uint64_t key_set_id, struct slice key)
{
    struct dedup_entry receipt = {0};
    if (!dedup_find(change, key_set_id, key, &receipt)) {
        count(change, key, &receipt, -1);
        engine_delete(change->engine, key_dedup(key_set_id, key));
    }
}
