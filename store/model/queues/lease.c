#include "store/model/queues/lease.h"

#include "common/text.h"
#include "store/model/blocks/acks.h"
#include "store/model/blocks/note.h"
#include "store/model/queues/queue.h"
#include "store/state.h"

static bool is_wanted(const struct lease_request *request, const struct block *block)
{
    return block->state == BLOCK_READY && (block->time <= request->until || block->out_of_turn);
}

static bool choose_lowest_ready(struct store *store, const struct lease_request *request,
                                struct queue *queue, struct block *block)
{
    struct version_walk walk = file_walk(store, &queue->file, request->version);
    walk.states = state_bit(BLOCK_READY);
    while (version_walk_next(store, &walk, &queue->version)) {
        if (block_seek_ready(store, &queue->version, block) && is_wanted(request, block)) {
            return true;
        }
    }
    return false;
}

static bool choose_head(struct store *store, const struct lease_request *request,
                        struct queue *queue, struct block *block)
{
    if (file_counts(store, &queue->file, request->version).blocks[BLOCK_LEASED] > 0) {
        return false;
    }

    struct version_walk walk = file_walk(store, &queue->file, request->version);
    walk.states = ANY_STATE;
    while (version_walk_next(store, &walk, &queue->version)) {
        if (block_seek(store, &queue->version, 0, block)) {
            return is_wanted(request, block);
        }
    }
    return false;
}

static bool choose(struct store *store, const struct lease_request *request, struct queue *queue,
                   struct block *block)
{
    if (request->version != ANY_VERSION && request->version >= queue->file.next_number) {
        return false;
    }
    if (request->drain) {
        return choose_lowest_ready(store, request, queue, block);
    }
    if (queue_setting(queue, SETTING_PAUSED) != 0) {
        return false;
    }
    if (queue_setting(queue, SETTING_ORDER) == ORDER_STRICT) {
        return choose_head(store, request, queue, block);
    }
    return choose_lowest_ready(store, request, queue, block);
}

static struct holder_text holder_text_of(struct slice text)
{
    struct holder_text kept = {.size = text_clip(text, HOLDER_TEXT_BYTES_MAX).size};
    if (kept.size > 0) {
        memcpy(kept.bytes, text.data, kept.size);
    }
    return kept;
}

/* A lease works without the names of its holder, so a full disk does not keep them. */
static void name_holder(struct store *store, const struct lease_request *request,
                        struct holder *holder)
{
    if (store_has_room(store, sizeof *holder)) {
        holder->login = holder_text_of(request->login);
        holder->client = holder_text_of(request->client);
        holder->peer = holder_text_of(request->peer);
    }
}

static struct lease new_lease(const struct store *store, const struct lease_request *request,
                              const struct queue *queue, const struct block *block)
{
    uint64_t limit = queue_setting(queue, SETTING_MAX_DELIVERIES);
    return (struct lease){
        .time = store->time,
        .ttl_ms = request->ttl_ms > 0 ? request->ttl_ms : queue_setting(queue, SETTING_LEASE_TTL),
        .drain = request->drain,
        .single = !request->drain && block->isolating && limit > 0 && block->deliveries >= limit,
    };
}

/* A record that goes on its own is all that is read, or a large block would be read once for each.
 */
static bool read_records(struct store *store, const struct version *version, struct block *block,
                         struct records *records)
{
    struct indexes first;
    if (!block->lease.single) {
        return acks_read_unfinished(store, version, block, records);
    }
    if (!acks_unfinished(store, version, block, 1, &first)) {
        return false;
    }
    block->lease.index = first.items[0];
    return body_read_some(store, &block->body, first, records);
}

static void hand_out(struct store *store, struct version *version, struct block *block,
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
    block_enter(store, version, block, BLOCK_LEASED, block->lease.ttl_ms);
    version_save(store, version);
}

bool queue_lease(struct store *store, const struct lease_request *request,
                 struct delivery *delivery)
{
    struct queue queue;
    struct block block;
    delivery->oversized = false;
    if (!queue_load(store, request->name, &queue)) {
        return false;
    }

    /* After parking damaged blocks for a while, it gives up for now. */
    uint64_t enough = NEVER;
    while (store_work(store) < enough && choose(store, request, &queue, &block)) {
        enough = smaller(enough, store_work(store) + STEP_WORK_ENOUGH);
        if (body_stored_bytes(block.body.records, block.body.bytes) > request->bytes_max) {
            delivery->oversized = true;
            return false;
        }
        block.lease = new_lease(store, request, &queue, &block);
        name_holder(store, request, &block.lease.holder);
        if (read_records(store, &queue.version, &block, &delivery->records)) {
            hand_out(store, &queue.version, &block, delivery);
            return !store_failed(store);
        }
        block_park(store, &queue.version, &block, "its stored bytes are damaged");
        version_save(store, &queue.version);
    }
    return false;
}
