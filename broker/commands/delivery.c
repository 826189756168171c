/* The commands of producers and workers. */
#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/text.h"
#include "store/model/queues/lease.h"
#include "store/model/queues/outcome.h"
#include "store/model/queues/push.h"

#define DELIVERY_FIELDS_MIN 10
#define FIELDS_WITH_MAX     2

void run_queue_push(struct call *call)
{
    struct push push =
        call_push(call, (struct records){.items = call->list, .count = call->list_count});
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
    bool has_origins = delivery->origins.indexes.count > 0;
    reply_begin_map_of(call, (size_t)DELIVERY_FIELDS_MIN + (has_max ? FIELDS_WITH_MAX : 0) +
                                 has_origins + request->drain);
    reply_text_field(call, "token", slice_at(delivery->token.bytes, delivery->token.size));
    reply_number_field(call, "version", delivery->version);
    reply_id_field(call, "block", delivery->block);
    reply_number_field(call, "time", delivery->time);
    reply_number_field(call, "deliveries", delivery->deliveries);
    reply_number_field(call, "ttl", delivery->ttl_ms);
    reply_number_field(call, "last", delivery->is_last);
    reply_number_field(call, "ordered", delivery->is_ordered);
    reply_number_field(call, "expired", delivery->has_expired);
    reply_origin_ids_field(call, delivery->origins);
    if (request->drain) {
        reply_optional_field(call, "reason", note_reason(&delivery->note));
    }
    if (has_max) {
        reply_number_field(call, "length", delivery->length);
        reply_key(call, "indexes");
        reply_indexes(call, delivery->indexes);
    }
    reply_key(call, "records");
    reply_records(call, delivery->records);
    reply_end(call);
}

static bool check_request(struct change *change, const struct lease_request *request)
{
    if ((request->each || request->pooled) && request->max == 0) {
        return change_fail(change, STATUS_INVALID, "%s goes with MAX, which says how many",
                           request->each ? "EACH" : "POOLED");
    }
    if (request->delayed && !request->drain) {
        return change_fail(change, STATUS_INVALID,
                           "DELAYED goes with DRAIN; a worker waits until a delay has ended");
    }
    return (request->max == 0 || change_require_format_2(change, "MAX")) &&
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

void run_queue_lease(struct call *call)
{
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
        .login = slice_of(call->session->login.name),
        .client = slice_of(call->session->name),
        .peer = slice_of(call->session->peer),
    };
    uint64_t count = call_number(call, ARG_PAGE_COUNT, request.max > 0 ? REPLY_COUNT_MAX : 1);
    uint64_t most = call->wait_policy == CLIENT_GONE ? 0 : count;
    struct interest interest = {
        .kind = wait_kind_of(&request),
        .version = request.version,
        .until = request.until,
    };

    if (!check_request(call->change, &request)) {
        return;
    }
    if (request.drain) {
        change_classify(call->change, WRITE_DRAIN);
    }

    struct delivery delivery;
    delivery.oversized = false;
    reply_begin_array(call);
    while (reply_has_room(call, most) && queue_lease(call->change, &request, &delivery)) {
        reply_delivery(call, &request, &delivery);
        request.bytes_max = reply_optional_room(call);
    }
    if (delivery.oversized && reply_count(call) == 0) {
        reply_defer(call);
    }
    if (reply_count(call) > 0 || !call_wait(call, interest)) {
        reply_end(call);
    }
}

static struct lease_ref lease_of(const struct call *call)
{
    return (struct lease_ref){
        .name = call_text(call, ARG_NAME),
        .token = call_text(call, ARG_TOKEN),
    };
}

static int compare_indexes(const void *a, const void *b)
{
    uint32_t first = *(const uint32_t *)a;
    uint32_t second = *(const uint32_t *)b;
    return (first > second) - (first < second);
}

/* Reads the RECORDS, if there are any, into `space`, and sorts them. */
static struct indexes read_indexes(struct call *call, struct buffer *space)
{
    for (size_t i = 0; i < call->list_count; i++) {
        uint64_t number = 0;
        if (!text_to_number(call->list[i], &number) || number >= BLOCK_RECORDS_MAX) {
            change_fail(call->change, STATUS_INVALID, "'%s' is not the index of a record",
                        text_excerpt(call->list[i]).text);
            return (struct indexes){0};
        }
        uint32_t index = (uint32_t)number;
        buffer_append(space, &index, sizeof index);
    }

    if (space->failed) {
        change_fail_no_memory(call->change);
        return (struct indexes){0};
    }
    if (call->list_count > 1) {
        qsort(space->data, call->list_count, sizeof(uint32_t), compare_indexes);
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
