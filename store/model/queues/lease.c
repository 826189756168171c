#include "store/model/queues/lease.h"

#include "common/clock.h"
#include "store/model/blocks/acks.h"

/* What a record's index and earlier id may add to a reply. */
#define INDEX_REPLY_BYTES 64

/* The search for one lease. */
struct leasing {
    struct change *change;
    struct lease_request *request;
    struct queue queue;
    struct block block;
    struct block_ref ref;
    struct part part;
    bool is_ordered;
    unsigned states; /* of the records that it may take */
};

bool lease_is_last(const struct queue *queue, const struct progress *progress)
{
    uint64_t limit = queue_setting(queue, SETTING_MAX_DELIVERIES);
    return limit > 0 && !progress->lease.drain && progress_delivery_number(progress) >= limit;
}

bool lease_is_ordered(const struct queue *queue, bool is_drain)
{
    return !is_drain && queue_setting(queue, SETTING_ORDER) == ORDER_STRICT;
}

/* Choosing the block. */

/* Released drains take a lease for the whole block, so without MAX a drain gets all or nothing. */
static bool takes_all(const struct lease_request *request)
{
    return request->drain && request->max == 0;
}

static bool is_in_time(const struct leasing *leasing)
{
    return leasing->block.time <= leasing->request->until || leasing->block.out_of_order;
}

static uint64_t takeable_records(const struct leasing *leasing)
{
    const struct tally *tally = &leasing->block.saved;
    return (tally->has_ready ? tally->records[BLOCK_READY] : 0) +
           (leasing->request->delayed ? tally->records[BLOCK_DELAYED] : 0);
}

static uint64_t first_block(const struct leasing *leasing)
{
    const struct lease_request *request = leasing->request;
    return leasing->queue.version.number == request->search.version ? request->search.block : 0;
}

static bool seek_candidate(struct leasing *leasing, uint64_t from)
{
    struct version *version = &leasing->queue.version;
    bool has_delayed =
        version->counts.blocks[BLOCK_DELAYED] > 0 || version->counts.unready[BLOCK_DELAYED] > 0;
    if (leasing->request->delayed && has_delayed) {
        return block_seek(leasing->change, version, from, &leasing->block);
    }
    return block_seek_ready(leasing->change, version, from, &leasing->block);
}

/* A drain may pass over any number of blocks. If it has nothing yet, it goes on in a later step. */
static bool has_searched_enough(struct leasing *leasing, uint64_t start_work, uint64_t next_block)
{
    struct change *change = leasing->change;
    bool pauses = change_may_pause(change) && leasing->request->given_records == 0;
    if (change_work(change) - start_work < (pauses ? STEP_WORK_ENOUGH : REPLY_WORK_ENOUGH)) {
        return false;
    }

    if (pauses) {
        struct lease_search search = {leasing->queue.version.number, next_block, true};
        buffer_truncate(change->pause_memo, 0);
        buffer_append(change->pause_memo, &search, sizeof search);
        change_pause(change);
    }
    return true;
}

static void resume_search(const struct change *change, struct lease_request *request)
{
    const struct buffer *memo = change->pause_memo;
    if (request->given_records == 0 && memo != NULL && memo->size == sizeof request->search) {
        memcpy(&request->search, memo->data, sizeof request->search);
    }
}

static bool choose_lowest(struct leasing *leasing, uint64_t start_work)
{
    const struct block *block = &leasing->block;
    uint64_t from = first_block(leasing);
    while (seek_candidate(leasing, from) && is_in_time(leasing)) {
        uint64_t records = takeable_records(leasing);
        if (records > 0 && (!takes_all(leasing->request) || records == block->records_left)) {
            return true;
        }

        leasing->request->search.has_skipped |= block->saved.has_ready;
        from = larger(from, block->id) + 1;
        if (has_searched_enough(leasing, start_work, from)) {
            break;
        }
    }
    return false;
}

/* The first block with a record that is not leased. Only this request can hold any. */
static bool choose_head(struct leasing *leasing)
{
    struct block *block = &leasing->block;
    for (uint64_t from = first_block(leasing);
         block_seek(leasing->change, &leasing->queue.version, from, block);
         from = larger(from, block->id) + 1) {
        if (block->is_damaged || block->saved.records[BLOCK_LEASED] < block->records_left) {
            return true;
        }
    }
    return false;
}

/* Strict order has one lease at a time, and those of one request with EACH count as one. */
static bool may_lease(const struct leasing *leasing)
{
    const struct lease_request *request = leasing->request;
    const struct queue *queue = &leasing->queue;
    if ((request->version != ANY_VERSION && request->version >= queue->file.next_number) ||
        (!request->drain && queue_setting(queue, SETTING_PAUSED) != 0)) {
        return false;
    }
    if (!leasing->is_ordered) {
        return true;
    }
    if (request->given_records > 0) {
        return request->each;
    }
    return file_counts(leasing->change, &queue->file, request->version).blocks[BLOCK_LEASED] == 0;
}

static bool choose_block(struct leasing *leasing)
{
    struct change *change = leasing->change;
    struct version_walk walk = file_walk(change, &leasing->queue.file, leasing->request->version);
    uint64_t start_work = change_work(change);
    walk.next_number = leasing->request->search.version;
    walk.states = leasing->is_ordered || leasing->request->delayed ? ANY_STATE : leasing->states;

    while (version_walk_next(change, &walk, &leasing->queue.version)) {
        if (leasing->is_ordered && choose_head(leasing)) {
            return leasing->block.saved.has_ready && is_in_time(leasing);
        }
        if (!leasing->is_ordered && choose_lowest(leasing, start_work)) {
            return true;
        }
    }
    return false;
}

/* Choosing its records. */

/* A lease with MAX, or in order, has no record beyond the first of such another part. */
static unsigned states_in_line(const struct leasing *leasing)
{
    return leasing->is_ordered ? ANY_STATE & ~state_bit(BLOCK_LEASED) : leasing->states;
}

/* False if a part is damaged. */
static bool choose_part(struct leasing *leasing)
{
    if (takes_all(leasing->request)) {
        part_load_rest(&leasing->block, &leasing->part);
        return true;
    }
    return part_seek(leasing->change, leasing->ref, states_in_line(leasing), 0, &leasing->part);
}

/* Whether these records' last delivery ran out, so that each now gets one more by itself. */
static bool goes_alone(const struct leasing *leasing)
{
    const struct progress *progress = &leasing->part.progress;
    uint64_t limit = queue_setting(&leasing->queue, SETTING_MAX_DELIVERIES);
    return !leasing->request->drain && progress->one_at_a_time && limit > 0 &&
           progress->deliveries >= limit;
}

static size_t wanted_records(const struct leasing *leasing)
{
    const struct lease_request *request = leasing->request;
    if (request->each || goes_alone(leasing)) {
        return 1;
    }
    return request->max == 0 ? SIZE_MAX : request->max - request->given_records;
}

/* No indexes stand for all of the block's unfinished records. False on damage. */
static bool choose_records(struct leasing *leasing, struct indexes *indexes)
{
    struct change *change = leasing->change;
    struct part *part = &leasing->part;
    bool has_max = leasing->request->max > 0;
    size_t wanted = wanted_records(leasing);
    *indexes = (struct indexes){0};
    if (takes_all(leasing->request)) {
        return true;
    }

    part_gather(change, leasing->ref, part, wanted);
    if (leasing->block.parts == 0 && wanted == SIZE_MAX) {
        return true;
    }
    uint64_t end = has_max || leasing->is_ordered
                       ? part_next_start(change, leasing->ref, part, states_in_line(leasing))
                       : NO_INDEX;
    if (!part_list(change, leasing->ref, part, wanted, end, indexes)) {
        return false;
    }
    *indexes = indexes->count < part->count ? indexes_within_span(*indexes) : *indexes;
    return true;
}

/* Reading them. */

/* False on damage. */
static bool measure(const struct leasing *leasing, struct indexes indexes, uint64_t *bytes)
{
    const struct body *body = &leasing->block.body;
    if (leasing->request->max == 0) {
        *bytes = body_stored_bytes(body->records, body->bytes);
        return true;
    }

    *bytes = body->bytes;
    if (indexes.count < body->records && !body_measure(leasing->change, body, indexes, bytes)) {
        return false;
    }
    *bytes = body_stored_bytes(indexes.count, *bytes) +
             smaller(indexes.count, ORIGIN_IDS_SHOWN_MAX) * INDEX_REPLY_BYTES;
    return true;
}

static bool read_records(const struct leasing *leasing, struct indexes indexes,
                         struct records *records)
{
    struct change *change = leasing->change;
    const struct block *block = &leasing->block;
    if (indexes.count == 0 || indexes.count == block->body.records) {
        return acks_read_unfinished(change, leasing->ref.version, block, records);
    }
    return leasing->request->max > 0 ? body_pick(change, &block->body, indexes, records)
                                     : body_read_some(change, &block->body, indexes, records);
}

/* Granting the lease. */

static struct holder_text holder_text_of(struct slice text)
{
    struct holder_text kept = {.size = text_clip(text, HOLDER_TEXT_BYTES_MAX).size};
    if (kept.size > 0) {
        memcpy(kept.bytes, text.data, kept.size);
    }
    return kept;
}

static struct lease new_lease(const struct leasing *leasing, const struct part *part)
{
    const struct lease_request *request = leasing->request;
    struct lease lease = {
        .time = leasing->change->time,
        .ttl_ms = request->ttl_ms > 0 ? request->ttl_ms
                                      : queue_setting(&leasing->queue, SETTING_LEASE_TTL),
        .drain = request->drain,
        .is_pooled = request->pooled,
        .is_partial = request->each || (request->drain && !takes_all(request)),
        .resume_us = part->progress.state == BLOCK_DELAYED ? part->progress.due_us : 0,
        .part = token_part_of(part),
    };

    /* A lease works without the names of its holder, so a full disk does not keep them. */
    if (change_has_room(leasing->change, sizeof lease.holder)) {
        lease.holder.login = holder_text_of(request->login);
        lease.holder.client = holder_text_of(request->client);
        lease.holder.peer = holder_text_of(request->peer);
    }
    return lease;
}

static void describe(const struct leasing *leasing, const struct part *part, struct indexes indexes,
                     struct delivery *delivery)
{
    const struct progress *progress = &part->progress;
    delivery->token = token_of(leasing->ref, &progress->lease);
    delivery->version = leasing->queue.version.number;
    delivery->block = leasing->block.id;
    delivery->length = leasing->block.body.records;
    delivery->time = leasing->block.time;
    delivery->deliveries = progress_delivery_number(progress);
    delivery->ttl_ms = progress->lease.ttl_ms;
    delivery->is_last = lease_is_last(&leasing->queue, progress);
    delivery->is_ordered = leasing->is_ordered;
    delivery->has_expired = progress->has_expired;

    delivery->indexes = indexes;
    delivery->origins.indexes.count = 0;
    if (leasing->request->max > 0 && indexes.count <= ORIGIN_IDS_SHOWN_MAX) {
        origin_ids_read(leasing->change, leasing->ref.version, &leasing->block, indexes,
                        &delivery->origins);
    }
    if (leasing->request->drain) {
        note_load_part(leasing->change, leasing->ref, part, &delivery->note);
    }
}

/* A token that has run out goes on working for its other records, if it has any. */
static void supersede_lease(struct progress *progress)
{
    struct lease *lease = &progress->lease;
    progress->has_expired |= lease->time != 0 && !lease->drain;
    lease->has_lost = lease->time != 0;
    if (lease->single) {
        *lease = (struct lease){0};
    }
}

/* The rest stands for the whole block. If it has no records, it speaks for the first that do. */
static void cover_parts(struct leasing *leasing)
{
    struct part first;
    leasing->block.fenced_time = leasing->change->time;
    if (leasing->part.count == 0 &&
        part_seek(leasing->change, leasing->ref, ANY_STATE, 0, &first)) {
        leasing->part.progress.deliveries = first.progress.deliveries;
        part_set_reason(leasing->change, leasing->ref, &leasing->part,
                        slice_at(first.reason, first.reason_size));
    }
}

/* Without MAX, a record that goes alone stays in the rest, so the block has one lease at a time. */
static void grant(struct leasing *leasing, struct indexes indexes, struct delivery *delivery)
{
    struct change *change = leasing->change;
    struct version *version = &leasing->queue.version;
    struct part *part = &leasing->part;
    struct part split;
    bool is_single = goes_alone(leasing) && leasing->request->max == 0 && part->is_rest;
    supersede_lease(&part->progress);
    if (takes_all(leasing->request) && leasing->block.parts > 0) {
        cover_parts(leasing);
    } else if (!is_single && indexes.count > 0 && indexes.count < part->count) {
        part_split(change, leasing->ref, part, indexes, &split);
        part = &split;
    }

    struct progress *progress = &part->progress;
    progress->lease = new_lease(leasing, part);
    progress->lease.single = is_single;
    progress->lease.index = is_single ? indexes.items[0] : 0;
    progress->deliveries += is_single || progress->lease.drain ? 0 : 1;
    progress->state = BLOCK_LEASED;
    progress->due_us = change->steady_us + progress->lease.ttl_ms * US_PER_MS;
    part_save(change, leasing->ref, part);
    block_save(change, version, &leasing->block);
    describe(leasing, part, indexes, delivery);

    if (change->writes_format_2 && !leasing->request->search.has_skipped) {
        version->leased_block = larger(version->leased_block, leasing->block.id);
    }
    version->counts.totals[TOTAL_DELIVERIES]++;
    version->counts.totals[TOTAL_REDELIVERIES] += delivery->deliveries > 1 ? 1 : 0;
    version_save(change, version);
}

enum attempt {
    ATTEMPT_GRANTED,
    ATTEMPT_NONE,
    ATTEMPT_DAMAGED, /* it has changed the block, so that it is not in the way again */
};

static enum attempt park(struct leasing *leasing)
{
    if (takes_all(leasing->request) && leasing->block.parts > 0) {
        parts_dissolve(leasing->change, leasing->ref);
        part_load_rest(&leasing->block, &leasing->part);
    }
    part_park(leasing->change, leasing->ref, &leasing->part, "its stored bytes are damaged");
    return ATTEMPT_DAMAGED;
}

/* A record that goes alone is all that a request with MAX gets, as it may kill its worker. */
static enum attempt lease_from_block(struct leasing *leasing, struct delivery *delivery)
{
    struct lease_request *request = leasing->request;
    struct indexes indexes;
    uint64_t bytes = 0;

    /* A drain's token for all the records ends as soon as any is leased again. */
    if (lease_takes_all(&leasing->block.rest.lease)) {
        leasing->block.rest.lease = (struct lease){0};
    }
    if (!choose_part(leasing)) {
        parts_repair(leasing->change, leasing->ref);
        return ATTEMPT_DAMAGED;
    }

    bool ends_request = request->max > 0 && goes_alone(leasing);
    if ((leasing->is_ordered && leasing->part.progress.state != BLOCK_READY) ||
        (ends_request && request->given_records > 0)) {
        return ATTEMPT_NONE;
    }
    if (!choose_records(leasing, &indexes) || !measure(leasing, indexes, &bytes)) {
        return park(leasing);
    }
    if (bytes > request->bytes_max) {
        delivery->oversized = true;
        return ATTEMPT_NONE;
    }
    if (!read_records(leasing, indexes, &delivery->records)) {
        return park(leasing);
    }

    grant(leasing, indexes, delivery);
    request->given_records += indexes.count > 0 ? indexes.count : leasing->block.records_left;
    request->search.version = delivery->version;
    request->search.block = delivery->block;
    request->is_served = ends_request || request->given_records == request->max;
    return ATTEMPT_GRANTED;
}

bool queue_lease(struct change *change, struct lease_request *request, struct delivery *delivery)
{
    struct leasing leasing;
    leasing.change = change;
    leasing.request = request;
    leasing.ref = (struct block_ref){.version = &leasing.queue.version, .block = &leasing.block};
    leasing.states = state_bit(BLOCK_READY) | (request->delayed ? state_bit(BLOCK_DELAYED) : 0);
    delivery->oversized = false;
    if (request->is_served || !queue_load(change, request->name, &leasing.queue)) {
        return false;
    }
    leasing.is_ordered = lease_is_ordered(&leasing.queue, request->drain);
    resume_search(change, request);

    /* After parking damaged records for a while, it gives up for now. */
    uint64_t enough = NEVER;
    while (change_work(change) < enough && may_lease(&leasing) && choose_block(&leasing)) {
        enough = smaller(enough, change_work(change) + STEP_WORK_ENOUGH);
        enum attempt attempt = lease_from_block(&leasing, delivery);
        if (attempt != ATTEMPT_DAMAGED) {
            return attempt == ATTEMPT_GRANTED && !change_failed(change);
        }
        block_save(change, &leasing.queue.version, &leasing.block);
        version_save(change, &leasing.queue.version);
    }
    return false;
}
