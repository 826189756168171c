#include "store/model/queues/lease.h"

#include "common/text.h"
#include "store/model/blocks/acks.h"
#include "store/model/blocks/note.h"
#include "store/model/queues/queue.h"
#include "store/model/rows/codec.h"
#include "store/model/rows/layout.h"

#define SEPARATOR '-'

static void add_number(struct token_text *text, uint64_t number)
{
    char space[NUMBER_DIGITS_MAX];
    struct slice digits = text_from_number(number, space);
    if (text->size > 0) {
        text->bytes[text->size++] = SEPARATOR;
    }
    memcpy(text->bytes + text->size, digits.data, digits.size);
    text->size += digits.size;
}

struct token_text token_format(struct token token)
{
    struct token_text text = {0};
    add_number(&text, token.version_id);
    add_number(&text, token.block_id);
    add_number(&text, token.time);
    return text;
}

static bool take_number(struct slice *text, uint64_t *number)
{
    return text_to_number(text_take_until(text, SEPARATOR), number);
}

bool token_parse(struct slice text, struct token *token)
{
    return text.size <= LEASE_TOKEN_BYTES_MAX && take_number(&text, &token->version_id) &&
           take_number(&text, &token->block_id) && text_to_number(text, &token->time);
}

static bool is_wanted(const struct lease_request *request, const struct block *block)
{
    return block->state == BLOCK_READY && (block->time <= request->until || block->out_of_order);
}

static bool choose_lowest_ready(struct change *change, const struct lease_request *request,
                                struct queue *queue, struct block *block)
{
    struct version_walk walk = file_walk(change, &queue->file, request->version);
    walk.states = state_bit(BLOCK_READY);
    while (version_walk_next(change, &walk, &queue->version)) {
        if (block_seek_ready(change, &queue->version, block) && is_wanted(request, block)) {
            return true;
        }
    }
    return false;
}

static bool choose_head(struct change *change, const struct lease_request *request,
                        struct queue *queue, struct block *block)
{
    if (file_counts(change, &queue->file, request->version).blocks[BLOCK_LEASED] > 0) {
        return false;
    }

    struct version_walk walk = file_walk(change, &queue->file, request->version);
    walk.states = ANY_STATE;
    while (version_walk_next(change, &walk, &queue->version)) {
        if (block_seek(change, &queue->version, 0, block)) {
            return is_wanted(request, block);
        }
    }
    return false;
}

static bool choose(struct change *change, const struct lease_request *request, struct queue *queue,
                   struct block *block)
{
    if (request->version != ANY_VERSION && request->version >= queue->file.next_number) {
        return false;
    }
    if (request->drain) {
        return choose_lowest_ready(change, request, queue, block);
    }
    if (queue_setting(queue, SETTING_PAUSED) != 0) {
        return false;
    }
    if (queue_setting(queue, SETTING_ORDER) == ORDER_STRICT) {
        return choose_head(change, request, queue, block);
    }
    return choose_lowest_ready(change, request, queue, block);
}

static struct holder_text holder_text_of(struct slice text)
{
    struct holder_text kept = {.size = text_clip(text, HOLDER_TEXT_BYTES_MAX).size};
    if (kept.size > 0) {
        memcpy(kept.bytes, text.data, kept.size);
    }
    return kept;
}

static struct lease new_lease(struct change *change, const struct lease_request *request,
                              const struct queue *queue, const struct block *block)
{
    uint64_t limit = queue_setting(queue, SETTING_MAX_DELIVERIES);
    struct lease lease = {
        .time = change->time,
        .ttl_ms = request->ttl_ms > 0 ? request->ttl_ms : queue_setting(queue, SETTING_LEASE_TTL),
        .drain = request->drain,
        .single =
            !request->drain && block->one_at_a_time && limit > 0 && block->deliveries >= limit,
    };

    /* A lease works without the names of its holder, so a full disk does not keep them. */
    if (change_has_room(change, sizeof lease.holder)) {
        lease.holder.login = holder_text_of(request->login);
        lease.holder.client = holder_text_of(request->client);
        lease.holder.peer = holder_text_of(request->peer);
    }
    return lease;
}

/* A lease on one record reads only that, or a large block would be read once for each record. */
static bool read_records(struct change *change, const struct version *version, struct block *block,
                         struct records *records)
{
    struct indexes first;
    if (!block->lease.single) {
        return acks_read_unfinished(change, version, block, records);
    }
    if (!acks_unfinished(change, version, block, 1, &first)) {
        return false;
    }
    block->lease.index = first.items[0];
    return body_read_some(change, &block->body, first, records);
}

static void deliver(struct change *change, struct version *version, struct block *block,
                    struct delivery *delivery)
{
    if (!block->lease.single && !block->lease.drain) {
        block->deliveries++;
    }

    delivery->token = token_format((struct token){
        .version_id = version->id, .block_id = block->id, .time = block->lease.time});
    delivery->version = version->number;
    delivery->block = block->id;
    delivery->time = block->time;
    delivery->deliveries = block_delivery_number(block);
    delivery->ttl_ms = block->lease.ttl_ms;

    version->counts.totals[TOTAL_DELIVERIES]++;
    version->counts.totals[TOTAL_REDELIVERIES] += delivery->deliveries > 1 ? 1 : 0;
    block_enter(change, version, block, BLOCK_LEASED, block->lease.ttl_ms);
    version_save(change, version);
}

bool queue_lease(struct change *change, const struct lease_request *request,
                 struct delivery *delivery)
{
    struct queue queue;
    struct block block;
    delivery->oversized = false;
    if (!queue_load(change, request->name, &queue)) {
        return false;
    }

    /* After parking damaged blocks for a while, it gives up for now. */
    uint64_t enough = NEVER;
    while (change_work(change) < enough && choose(change, request, &queue, &block)) {
        enough = smaller(enough, change_work(change) + STEP_WORK_ENOUGH);
        if (body_stored_bytes(block.body.records, block.body.bytes) > request->bytes_max) {
            delivery->oversized = true;
            return false;
        }
        block.lease = new_lease(change, request, &queue, &block);
        if (read_records(change, &queue.version, &block, &delivery->records)) {
            deliver(change, &queue.version, &block, delivery);
            return !change_failed(change);
        }
        block_park(change, &queue.version, &block, "its stored bytes are damaged");
        version_save(change, &queue.version);
    }
    return false;
}

bool holders_seek(struct change *change, struct due_place *place, bool *is_lease)
{
    struct row row;
    uint64_t state = BLOCK_DELAYED;
    if (!engine_seek(change->engine, key_due(place->due_us, place->version_id, place->block_id),
                     &row) ||
        !row_decode(change, TABLE_DUE, &row, code_number, &state)) {
        return false;
    }

    place->due_us = key_take_u64(&row.key);
    place->version_id = key_take_u64(&row.key);
    place->block_id = key_take_u64(&row.key);
    *is_lease = state == BLOCK_LEASED;
    return place->due_us < DELAY_MARK;
}

bool holders_load(struct change *change, struct due_place place, struct held_block *held)
{
    struct version *version = &held->version;
    struct block *block = &held->block;
    if (!version_load(change, place.version_id, version) || version->deleted_time != 0 ||
        !block_load(change, version, place.block_id, block) || block->state != BLOCK_LEASED ||
        block->lease.time <= version->fenced_time) {
        return false;
    }

    held->token = token_format((struct token){
        .version_id = version->id, .block_id = block->id, .time = block->lease.time});
    held->left_ms = change_ms_until(change, block->due_us);
    return true;
}
