/* The commands of producers and workers. */
#include <stdlib.h>

#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/text.h"
#include "store/model/queues/lease.h"
#include "store/model/queues/outcome.h"
#include "store/model/queues/push.h"

#define DELIVERY_FIELD_COUNT 7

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

static void reply_delivery(struct call *call, const struct delivery *delivery)
{
    reply_begin_map_of(call, DELIVERY_FIELD_COUNT);
    reply_text_field(call, "token", slice_at(delivery->token.bytes, delivery->token.size));
    reply_number_field(call, "version", delivery->version);
    reply_id_field(call, "block", delivery->block);
    reply_number_field(call, "time", delivery->time);
    reply_number_field(call, "deliveries", delivery->deliveries);
    reply_number_field(call, "ttl", delivery->ttl_ms);
    reply_key(call, "records");
    reply_records(call, delivery->records);
    reply_end(call);
}

void run_queue_lease(struct call *call)
{
    struct lease_request request = {
        .name = call_text(call, ARG_NAME),
        .version = call_version(call),
        .ttl_ms = call_number(call, ARG_TTL, 0),
        .until = call_number(call, ARG_UNTIL, NEVER),
        .bytes_max = reply_room(call),
        .drain = call_has(call, ARG_DRAIN),
        .login = slice_of(call->session->login.name),
        .client = slice_of(call->session->name),
        .peer = slice_of(call->session->peer),
    };
    uint64_t most = call->wait_policy == CLIENT_GONE ? 0 : call_number(call, ARG_PAGE_COUNT, 1);
    struct interest interest = {
        .kind = request.drain ? WAIT_DRAIN : WAIT_LEASE,
        .version = request.version,
        .until = request.until,
    };

    if (request.drain) {
        change_classify(call->change, WRITE_DRAIN);
    }

    struct delivery delivery = {0};
    reply_begin_array(call);
    while (reply_has_room(call, most) && queue_lease(call->change, &request, &delivery)) {
        reply_delivery(call, &delivery);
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
    reply_number(call, queue_ack(call->change, lease_of(call), indexes));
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
        change_fail(call->change, STATUS_INVALID,
                    "RECORDS goes with DEAD; to retry only some records, ack the others first");
    }

    queue_nack(call->change, lease_of(call), &nack);
    reply_ok(call);
    buffer_free(&space);
}

void run_queue_release(struct call *call)
{
    queue_release(call->change, lease_of(call));
    reply_ok(call);
}

void run_queue_extend(struct call *call)
{
    queue_extend(call->change, lease_of(call), call_number(call, ARG_TTL, 0));
    reply_ok(call);
}
