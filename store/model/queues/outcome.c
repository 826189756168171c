#include "store/model/queues/outcome.h"

#include <inttypes.h>

#include "common/text.h"
#include "store/model/blocks/acks.h"
#include "store/model/blocks/note.h"
#include "store/model/queues/lease.h"
#include "store/model/queues/transfer.h"

#define EXPIRY_REASON "the lease ran out"

static const struct indexes ALL_RECORDS = {0};

/* Finds the block that a lease is on. Fails the change if that lease is over. */
static bool find_leased_block(struct change *change, struct lease_ref ref, struct version *version,
                              struct block *block)
{
    struct token token;
    if (!name_check(change, ref.name)) {
        return false;
    }
    if (!token_parse(ref.token, &token)) {
        change_fail(change, STATUS_INVALID, "'%s' is not a token that QUEUE.LEASE gave",
                    text_excerpt(ref.token).text);
        return false;
    }

    if (version_load(change, token.version_id, version) && version->deleted_time == 0 &&
        slice_equal(name_slice(&version->name), ref.name) &&
        block_load(change, version, token.block_id, block) &&
        block->lease.time > version->fenced_time && block->lease.time == token.time) {
        return true;
    }
    change_fail(change, STATUS_STALE,
                "this is not the current lease on block %" PRIu64 " of '%.*s': the block was "
                "finished, given back, removed or leased again; stop working on it",
                token.block_id, SLICE_ARGS(ref.name));
    return false;
}

/* The records that a command means: those that it names, or else the delivery's. */
static bool select_records(struct change *change, const struct block *block,
                           struct indexes *indexes, uint32_t *single)
{
    for (size_t i = 0; i < indexes->count; i++) {
        uint32_t index = indexes->items[i];
        if (index >= block->body.records) {
            return change_fail(change, STATUS_INVALID,
                               "there is no record %" PRIu32 " in a block of %" PRIu64
                               "; indexes start at 0",
                               index, block->body.records);
        }
        if (i > 0 && index == indexes->items[i - 1]) {
            return change_fail(change, STATUS_INVALID, "record %" PRIu32 " is named twice", index);
        }
        if (block->lease.single && index != block->lease.index) {
            return change_fail(change, STATUS_STALE,
                               "record %" PRIu32 " is not part of this delivery", index);
        }
    }

    if (block->lease.single) {
        *single = (uint32_t)block->lease.index;
        *indexes = (struct indexes){.items = single, .count = 1};
    }
    return true;
}

static void requeue(struct change *change, struct version *version, struct block *block,
                    uint64_t delay_ms)
{
    block->lease = (struct lease){0};
    block_enter(change, version, block, delay_ms > 0 ? BLOCK_DELAYED : BLOCK_READY, delay_ms);
}

/* After records were finished: ends a single record's delivery, and returns how many are left. */
static uint64_t advance_delivery(struct change *change, struct version *version,
                                 struct block *block)
{
    if (block->records_left > 0 && block->lease.single) {
        requeue(change, version, block, 0);
        return 0;
    }
    return block->records_left;
}

uint64_t queue_ack(struct change *change, struct lease_ref ref, struct indexes indexes)
{
    struct version version;
    struct block block;
    uint32_t single = 0;
    if (!find_leased_block(change, ref, &version, &block) ||
        !select_records(change, &block, &indexes, &single)) {
        return 0;
    }

    uint64_t left = 0;
    block.acked = true;
    if (indexes.count == 0) {
        version.counts.totals[TOTAL_ACKED] += block.records_left;
        block_remove(change, &version, &block);
    } else {
        version.counts.totals[TOTAL_ACKED] += indexes.count;
        acks_finish(change, &version, &block, indexes);
        left = advance_delivery(change, &version, &block);
    }
    version_save(change, &version);
    return left;
}

static bool is_last_delivery(const struct queue *queue, const struct block *block)
{
    uint64_t limit = queue_setting(queue, SETTING_MAX_DELIVERIES);
    return limit > 0 && !block->lease.drain && block_delivery_number(block) >= limit;
}

static uint64_t backoff_ms(const struct queue *queue, const struct block *block)
{
    uint64_t most = queue_setting(queue, SETTING_BACKOFF_MAX);
    uint64_t delay = queue_setting(queue, SETTING_BACKOFF);
    for (uint64_t i = block_delivery_number(block); i > 1 && delay > 0 && delay < most; i--) {
        delay *= 2;
    }
    return smaller(delay, most);
}

/*
 * Sends the named records to the dead-letter queue, or for none the whole delivery. If they cannot
 * go, named records fail the change, and a whole delivery parks the block.
 */
static void dead_letter(struct change *change, struct queue *queue, struct block *block,
                        struct indexes named, struct slice reason)
{
    struct indexes indexes = named;
    uint32_t single = 0;
    struct error refusal;
    if (!select_records(change, block, &indexes, &single)) {
        return;
    }

    if (dead_letter_send(change, queue, block, indexes, reason, &refusal)) {
        advance_delivery(change, &queue->version, block);
    } else if (named.count > 0) {
        change_fail_with(change, &refusal);
    } else {
        error_wrap(&refusal, "%s%sit could not go to the dead-letter queue",
                   text_excerpt(reason).text, reason.size > 0 ? "; then " : "");
        block_park(change, &queue->version, block, refusal.message);
    }
}

void queue_nack(struct change *change, struct lease_ref ref, const struct nack *nack)
{
    struct queue queue;
    struct block block;
    if (!queue_load(change, ref.name, &queue) ||
        !find_leased_block(change, ref, &queue.version, &block)) {
        return;
    }

    queue.version.counts.totals[TOTAL_NACKED] += nack->indexes.count == 0 ? 1 : 0;
    if (nack->dead && queue.settings.dead_letter.size == 0) {
        change_fail(change, STATUS_INVALID,
                    "'%.*s' is a dead-letter queue and has none of its own; ack the records to "
                    "drop them",
                    SLICE_ARGS(ref.name));
    } else if (nack->dead || nack->indexes.count > 0 || is_last_delivery(&queue, &block)) {
        dead_letter(change, &queue, &block, nack->indexes, nack->reason);
    } else {
        bool use_backoff = nack->delay_ms == USE_BACKOFF;
        note_reason(change, &queue.version, &block, nack->reason);
        requeue(change, &queue.version, &block,
                use_backoff ? backoff_ms(&queue, &block) : nack->delay_ms);
    }
    version_save(change, &queue.version);
}

void queue_release(struct change *change, struct lease_ref ref)
{
    struct version version;
    struct block block;
    if (find_leased_block(change, ref, &version, &block)) {
        block.deliveries = block_delivery_number(&block) - 1;
        requeue(change, &version, &block, 0);
        version_save(change, &version);
    }
}

void queue_extend(struct change *change, struct lease_ref ref, uint64_t ttl_ms)
{
    struct version version;
    struct block block;
    if (find_leased_block(change, ref, &version, &block)) {
        block.lease.ttl_ms = ttl_ms > 0 ? ttl_ms : block.lease.ttl_ms;
        block_enter(change, &version, &block, BLOCK_LEASED, block.lease.ttl_ms);
        version_save(change, &version);
    }
}

/* The block keeps its lease, because a late worker's token works until someone else has it. */
static void expire_lease(struct change *change, struct queue *queue, struct block *block)
{
    bool last = is_last_delivery(queue, block);
    queue->version.counts.totals[TOTAL_EXPIRED]++;

    if (last && (block->lease.single || block->records_left == 1)) {
        dead_letter(change, queue, block, ALL_RECORDS, slice_of(EXPIRY_REASON));
        return;
    }
    if (!block->lease.drain) {
        block->one_at_a_time = last;
        note_reason(change, &queue->version, block, slice_of(EXPIRY_REASON));
    }
    block_enter(change, &queue->version, block, BLOCK_READY, 0);
}

void queue_expire(struct change *change, uint64_t version_id, uint64_t block_id,
                  enum block_state state, uint64_t due_us)
{
    struct queue queue;
    struct block block;
    if (!version_load(change, version_id, &queue.version) ||
        !block_load(change, &queue.version, block_id, &block)) {
        return;
    }

    if (block.is_damaged) {
        block_count_damaged(change, &queue.version, block_id, state);
    } else if (block.state != state || block.due_us != due_us) {
        return;
    } else if (state == BLOCK_DELAYED || queue.version.deleted_time != 0) {
        requeue(change, &queue.version, &block, 0);
    } else if (queue_load(change, name_slice(&queue.version.name), &queue)) {
        expire_lease(change, &queue, &block);
    }
    version_save(change, &queue.version);
}
