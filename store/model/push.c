#include "store/model/push.h"

#include <inttypes.h>

#include "common/clock.h"
#include "common/text.h"
#include "store/model/queue.h"
#include "store/model/receipt.h"
#include "store/state.h"

static bool check_sizes(struct store *store, const struct push *push, uint64_t bytes)
{
    if (push->records.count == 0) {
        return store_fail(store, STATUS_INVALID, "a block needs at least one record");
    }
    if (push->records.count > BLOCK_RECORDS_MAX) {
        return store_fail(store, STATUS_TOOBIG,
                          "the block has %zu records and the limit is %zu; push several blocks",
                          push->records.count, BLOCK_RECORDS_MAX);
    }
    if (bytes > BLOCK_BYTES_MAX) {
        return store_fail(store, STATUS_TOOBIG,
                          "the block has %" PRIu64
                          " bytes and the limit is %zu; push several blocks",
                          bytes, BLOCK_BYTES_MAX);
    }
    if (larger(push->key.size, push->after.size) > KEY_BYTES_MAX) {
        return store_fail(store, STATUS_TOOBIG, "a key has at most %d bytes", KEY_BYTES_MAX);
    }
    return true;
}

/* Whether the key was seen before. Then the receipt becomes that of the first push. */
static bool is_duplicate(struct store *store, const struct queue *queue, const struct push *push,
                         struct receipt *receipt)
{
    struct receipt first;
    if (!receipt_find(store, queue->file.key_set_id, push->key, &first)) {
        return false;
    }

    if (first.fingerprint.high != receipt->fingerprint.high ||
        first.fingerprint.low != receipt->fingerprint.low) {
        store_fail(store, STATUS_CONFLICT,
                   "the key '%s' was used for other records, in block %" PRIu64
                   "; give each push a key of its own",
                   text_excerpt(push->key).text, first.block);
    }
    *receipt = first;
    return true;
}

static bool check_after(struct store *store, const struct queue *queue, struct slice after)
{
    struct receipt receipt;
    return after.size == 0 || receipt_find(store, queue->file.key_set_id, after, &receipt) ||
           store_fail(store, STATUS_CONFLICT,
                      "AFTER failed: the key '%s' is not stored; send that push first",
                      text_excerpt(after).text);
}

static uint64_t append(struct store *store, struct queue *queue, const struct push *push)
{
    struct block block = block_of_body(body_write(store, push->records));
    block.id = queue->version.next_block;
    if (push->delay_ms > 0) {
        block.state = BLOCK_DELAYED;
        block.due_us = store->steady_us + push->delay_ms * US_PER_MS;
    }

    block_insert(store, &queue->version, &block);
    version_save(store, &queue->version);
    return block.id;
}

struct pushed queue_push(struct store *store, const struct push *push)
{
    struct queue queue;
    struct receipt receipt = {0};
    struct load load = {.blocks = 1, .bytes = records_bytes(push->records)};
    if (!queue_load(store, push->name, &queue) || !check_sizes(store, push, load.bytes)) {
        return (struct pushed){0};
    }

    if (push->key.size > 0) {
        receipt.fingerprint = fingerprint_of(push->records);
        if (is_duplicate(store, &queue, push, &receipt)) {
            return (struct pushed){
                .version = receipt.version, .block = receipt.block, .duplicate = true};
        }
    }

    load.disk_bytes = body_stored_bytes(push->records.count, load.bytes);
    if (!check_after(store, &queue, push->after) ||
        !queue_open_for(store, &queue, push->version, load)) {
        return (struct pushed){0};
    }

    receipt.version = queue.version.number;
    receipt.block = append(store, &queue, push);
    if (push->key.size > 0) {
        receipt_keep(store, queue.file.key_set_id, push->key, &receipt,
                     queue_setting(&queue, SETTING_DEDUP_WINDOW));
    }
    return (struct pushed){.version = receipt.version, .block = receipt.block};
}
