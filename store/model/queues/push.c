#include "store/model/queues/push.h"

#include "common/clock.h"
#include "common/text.h"
#include "store/model/queues/queue.h"
#include "store/model/queues/receipt.h"
#include "store/state.h"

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
    struct block block = block_of_body(
        body_write(store, push->records, queue_compression(queue, push->compression)));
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
    if (!queue_load(store, push->name, &queue) || !records_check(store, push->records)) {
        return (struct pushed){0};
    }

    if (push->key.size > 0) {
        receipt.fingerprint = fingerprint_of(push->records);
        if (receipt_match(store, queue.file.key_set_id, push->key, &receipt)) {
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
        receipt_keep(store, &queue, push->key, &receipt);
    }
    return (struct pushed){.version = receipt.version, .block = receipt.block};
}
