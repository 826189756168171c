/* The commands of producers and workers. */
#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/records/attributes.h"
#include "common/sorted.h"
#include "common/text.h"
#include "store/model/queues/lease.h"
#include "store/model/queues/outcome.h"
#include "store/model/queues/push.h"

#define DELIVERY_FIELDS_MIN 12
#define FIELDS_WITH_MAX     2

/* Takes one entry off the words: a count, that many attributes, and the record. */
static bool take_entry(struct call *call, size_t *position, struct slice *record,
                       struct buffer *attributes)
{
    const struct slice *words = call->list + *position;
    uint64_t count = 0;
    struct error error;
    if (!text_to_number(words[0], &count)) {
        return call_fail_usage(call, text_excerpt(words[0]).text, "is not a count of attributes");
    }
    if (count <= ATTRIBUTES_MAX && 2 * count + 2 > call->list_count - *position) {
        return call_fail_usage(call, "ENTRIES", "ends before its last record");
    }
    if (attributes_encode(attributes, words + 1, count, &error) != STATUS_OK) {
        return change_fail_with(call->change, &error);
    }

    *record = words[2 * count + 1];
    *position += 2 * count + 2;
    return true;
}

/* A large body is stored after its change has ended, so the records lie in the change's space. */
static struct records read_entries(struct call *call)
{
    struct buffer *list = &call->change->record_list;
    struct buffer *bytes = &call->change->attribute_bytes;
    size_t most = call->list_count / 2 + 1;
    buffer_truncate(list, 0);
    buffer_truncate(bytes, 0);
    struct slice *items = (void *)buffer_reserve(list, 2 * most * sizeof *items);
    if (items == NULL) {
        change_fail_no_memory(call->change);
        return (struct records){0};
    }

    struct records records = {.items = items, .attributes = items + most};
    for (size_t position = 0; position < call->list_count; records.count++) {
        size_t start = bytes->size;
        if (!take_entry(call, &position, &items[records.count], bytes)) {
            return (struct records){0};
        }
        records.attributes[records.count].size = bytes->size - start;
    }
    if (bytes->size == 0) {
        return (struct records){.items = items, .count = records.count};
    }

    const char *next = bytes->data;
    for (size_t i = 0; i < records.count; next += records.attributes[i++].size) {
        records.attributes[i].data = next;
    }
    return records;
}

void run_queue_push(struct call *call)
{
    struct records records = {.items = call->list, .count = call->list_count};
    if (call_has(call, ARG_ENTRIES)) {
        records = read_entries(call);
    }

    struct push push = call_push(call, records);
    push.fans_out = true;
    push.delay_ms = call_number(call, ARG_DELAY, QUEUE_DELAY);
    if (push.priority > 0 || push.group.size > 0 || records.attributes != NULL) {
        change_require_format_2(call->change, "a priority, a group or an attribute");
    }
    struct pushed pushed = queue_push(call->change, &push);

    reply_begin_map(call);
    reply_number_field(call, "version", pushed.version);
    reply_id_field(call, "block", pushed.block);
    reply_number_field(call, "duplicate", pushed.duplicate);
    reply_end(call);
}

static void reply_delivery(struct call *call, const struct lease_request *request,
                           const struct delivery *delivery)
{
    bool has_max = request->max > 0;
    bool has_name = call->others.count > 0;
    bool has_origins = delivery->origins.indexes.count > 0;
    reply_begin_map_of(call, (size_t)DELIVERY_FIELDS_MIN + (has_max ? FIELDS_WITH_MAX : 0) +
                                 has_origins + request->drain + has_name +
                                 (delivery->records.attributes != NULL));
    if (has_name) {
        reply_text_field(call, "name", request->name);
    }
    reply_text_field(call, "token", slice_at(delivery->token.bytes, delivery->token.size));
    reply_number_field(call, "version", delivery->version);
    reply_id_field(call, "block", delivery->block);
    reply_number_field(call, "time", delivery->time);
    reply_number_field(call, "deliveries", delivery->deliveries);
    reply_number_field(call, "ttl", delivery->ttl_ms);
    reply_number_field(call, "last", delivery->is_last);
    reply_number_field(call, "ordered", delivery->is_ordered);
    reply_number_field(call, "expired", delivery->has_expired);
    reply_scheduling_fields(call, &delivery->scheduling);
    reply_origin_ids_field(call, delivery->origins);
    if (request->drain) {
        reply_optional_field(call, "reason", note_reason(&delivery->note));
    }
    if (has_max) {
        reply_number_field(call, "length", delivery->length);
        reply_key(call, "indexes");
        reply_indexes(call, delivery->indexes);
    }
    reply_attributes_field(call, delivery->records);
    reply_key(call, "records");
    reply_records(call, delivery->records);
    reply_end(call);
}

static bool check_request(const struct call *call, const struct lease_request *request)
{
    struct change *change = call->change;
    if (call->others.count > 0 && (request->drain || request->version != ANY_VERSION)) {
        return change_fail(change, STATUS_INVALID, "%s is for one queue, and does not go with OR",
                           request->drain ? "DRAIN" : "VERSION");
    }
    if (request->scans && (!request->drain || request->max == 0)) {
        return change_fail(change, STATUS_INVALID,
                           "FROM, MATCH, REASON, GROUP and IDS go with DRAIN and MAX");
    }
    if ((request->each || request->pooled) && request->max == 0) {
        return change_fail(change, STATUS_INVALID, "%s goes with MAX, which says how many",
                           request->each ? "EACH" : "POOLED");
    }
    if (request->delayed && !request->drain) {
        return change_fail(change, STATUS_INVALID,
                           "DELAYED goes with DRAIN; a worker waits until a delay has ended");
    }
    return (call->others.count == 0 || change_require_format_2(change, "OR")) &&
           (request->max == 0 || change_require_format_2(change, "MAX")) &&
           (!request->delayed || change_require_format_2(change, "DELAYED"));
}

/* A drain that takes more than whole, ready blocks may get some where another got none. */
static enum wait_kind wait_kind_of(const struct lease_request *request)
{
    if (!request->drain) {
        return WAIT_LEASE;
    }
    return request->max > 0 || request->delayed ? WAIT_OTHER : WAIT_DRAIN;
}

/* Replies with the leases that one queue gives. Returns whether it has work. */
static bool lease_from(struct call *call, struct lease_request *request)
{
    uint64_t count = call_number(call, ARG_PAGE_COUNT, request->max > 0 ? REPLY_COUNT_MAX : 1);
    uint64_t most = call->wait_policy == CLIENT_GONE ? 0 : count;
    struct delivery delivery;
    delivery.oversized = false;
    request->leases_max = most;
    while (reply_has_room(call, most) && queue_lease(call->change, request, &delivery)) {
        do {
            reply_delivery(call, request, &delivery);
        } while (delivery_next(&delivery));
        request->leases_max = most - reply_count(call);
        request->bytes_max = reply_optional_room(call);
    }

    queue_end_leasing(call->change, request);
    if (delivery.oversized && reply_count(call) == 0) {
        reply_defer(call);
    }
    return reply_count(call) > 0;
}

/* Takes from the first queue that has work, or waits on all. */
static void lease_or_wait(struct call *call, const struct lease_request *first)
{
    bool is_limited = false;
    uint64_t room_at_us = NEVER;
    reply_begin_array(call);
    for (size_t i = 0; i <= call->others.count; i++) {
        struct lease_request request = *first;
        request.name = i == 0 ? first->name : other_name(call->others, i - 1);
        request.search.queue = i;
        if (lease_from(call, &request)) {
            reply_end(call);
            return;
        }
        is_limited = is_limited || request.is_limited;
        room_at_us = request.is_limited ? smaller(room_at_us, request.room_at_us) : room_at_us;
    }

    struct interest interest = {
        .kind = wait_kind_of(first),
        .version = first->version,
        .until = first->until,
    };
    if (first->scans || !call_wait(call, interest)) {
        reply_end(call);
        return;
    }
    call_wait_for_room(call, is_limited, room_at_us);
}

void run_queue_lease(struct call *call)
{
    struct record_id ids[RECORD_IDS_MAX];
    struct lease_request request = {
        .name = call_text(call, ARG_NAME),
        .version = call_version(call),
        .ttl_ms = call_number(call, ARG_TTL, 0),
        .until = call_number(call, ARG_UNTIL, NEVER),
        .bytes_max = reply_room(call),
        .max = call_number(call, ARG_MAX, 0),
        .each = call_has(call, ARG_EACH),
        .pooled = call_has(call, ARG_POOLED),
        .drain = call_has(call, ARG_DRAIN),
        .delayed = call_has(call, ARG_DELAYED),
        .filter = call_filter(call, ids),
        .login = slice_of(call->session->login.name),
        .client = slice_of(call->session->name),
        .peer = slice_of(call->session->peer),
    };
    struct record_id from;
    request.scans = filter_is_set(&request.filter) || call_has(call, ARG_FROM_RECORD);
    if (call_has(call, ARG_FROM_RECORD) &&
        call_read_id(call, call_text(call, ARG_FROM_RECORD), &from)) {
        request.search = (struct lease_search){
            .version = from.version, .block = from.block, .index = from.index};
    }

    if (check_request(call, &request)) {
        change_classify(call->change, request.drain ? WRITE_DRAIN : WRITE_LEASE);
        lease_or_wait(call, &request);
    }
}

static struct lease_ref lease_of(const struct call *call)
{
    return (struct lease_ref){
        .name = call_text(call, ARG_NAME),
        .token = call_text(call, ARG_TOKEN),
    };
}

/* Reads the RECORDS, if there are any, into `space`, and sorts them. */
static struct indexes read_indexes(struct call *call, struct buffer *space)
{
    bool is_sorted = true;
    uint64_t number = 0;
    for (size_t i = 0; i < call->list_count; i++) {
        uint64_t before = number;
        if (!text_to_number(call->list[i], &number) || number >= BLOCK_RECORDS_MAX) {
            change_fail(call->change, STATUS_INVALID, "'%s' is not the index of a record",
                        text_excerpt(call->list[i]).text);
            return (struct indexes){0};
        }
        uint32_t index = (uint32_t)number;
        buffer_append(space, &index, sizeof index);
        is_sorted = is_sorted && before <= number;
    }

    if (space->failed) {
        change_fail_no_memory(call->change);
        return (struct indexes){0};
    }
    if (!is_sorted) {
        qsort(space->data, call->list_count, sizeof(uint32_t), compare_u32);
    }
    return (struct indexes){.items = (const void *)space->data, .count = call->list_count};
}

void run_queue_ack(struct call *call)
{
    struct buffer space = {0};
    struct indexes indexes = read_indexes(call, &space);
    if (indexes.count == 0) {
        change_classify(call->change, WRITE_DELETE);
    }
    reply_number(call, queue_ack(call->change, lease_of(call), indexes, call->in_transaction));
    buffer_free(&space);
}

void run_queue_nack(struct call *call)
{
    struct buffer space = {0};
    struct nack nack = {
        .delay_ms = call_number(call, ARG_DELAY, USE_BACKOFF),
        .reason = call_text(call, ARG_REASON),
        .dead = call_has(call, ARG_DEAD),
        .indexes = read_indexes(call, &space),
    };
    if (nack.indexes.count > 0 && !nack.dead) {
        change_require_format_2(call->change, "RECORDS without DEAD");
    }

    queue_nack(call->change, lease_of(call), &nack);
    reply_ok(call);
    buffer_free(&space);
}

void run_queue_release(struct call *call)
{
    struct buffer space = {0};
    struct indexes indexes = read_indexes(call, &space);
    if (indexes.count > 0 || call_has(call, ARG_DELAY)) {
        change_require_format_2(call->change, "a release with DELAY or RECORDS");
    }
    if (indexes.count > 0) {
        change_classify(call->change, WRITE_SETTLE);
    }

    queue_release(call->change, lease_of(call), indexes, call_number(call, ARG_DELAY, 0));
    reply_ok(call);
    buffer_free(&space);
}

void run_queue_extend(struct call *call)
{
    queue_extend(call->change, lease_of(call), call_number(call, ARG_TTL, 0));
    reply_ok(call);
}
