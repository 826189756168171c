/* The commands with which operators see who holds what, and take it away. */
#include "broker/access/gate.h"
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "broker/service/rights.h"
#include "common/text.h"
#include "store/model/queues/lease.h"
#include "store/model/queues/settle.h"

/* A cursor is three numbers, as a lease's token is, and is written in the same way. */
static struct token_text format_cursor(struct due_place place)
{
    return token_format((struct token){
        .version_id = place.version_id, .block_id = place.block_id, .time = place.due_us});
}

static bool take_cursor(struct call *call, struct due_place *place)
{
    struct slice text = call_text(call, ARG_FROM_CURSOR);
    struct token token = {0};
    if (call_has(call, ARG_FROM_CURSOR) && !token_parse(text, &token)) {
        return change_fail(call->change, STATUS_INVALID,
                           "'%s' is not the 'next' of an earlier page", text_excerpt(text).text);
    }
    *place = (struct due_place){
        .due_us = token.time, .version_id = token.version_id, .block_id = token.block_id};
    return true;
}

/* To one who administers nothing, an empty list would say that there are no leases. */
static bool may_list(struct call *call)
{
    struct slice prefix;
    bool administers_some =
        grants_next_prefix(call_grants(call), slice_of(""), RIGHT_ADMIN, &prefix);
    return (administers_some && !call_has(call, ARG_QUEUE)) ||
           gate_require(call, call_text(call, ARG_QUEUE), RIGHT_ADMIN);
}

static bool is_shown(const struct call *call, struct slice name)
{
    if (call_has(call, ARG_QUEUE)) {
        return slice_equal(name, call_text(call, ARG_QUEUE));
    }
    return grants_allow(call_grants(call), name, RIGHT_ADMIN);
}

static void reply_holder_field(struct group_reply *map, const char *key,
                               const struct holder_text *text)
{
    reply_key(map, key);
    reply_optional(map->call, slice_at(text->bytes, text->size));
}

static void reply_lease(struct call *call, const struct held_block *held)
{
    const struct lease *lease = &held->block.lease;
    struct group_reply map = reply_begin_map(call);

    reply_text_field(&map, "queue", name_slice(&held->version.name));
    reply_number_field(&map, "version", held->version.number);
    reply_id_field(&map, "block", held->block.id);
    reply_text_field(&map, "token", slice_at(held->token.bytes, held->token.size));
    reply_number_field(&map, "records", lease->single ? 1 : held->block.records_left);
    reply_number_field(&map, "deliveries", block_delivery_number(&held->block));
    reply_number_field(&map, "since", lease->time);
    reply_number_field(&map, "due", held->left_ms);
    reply_holder_field(&map, "login", &lease->holder.login);
    reply_holder_field(&map, "client", &lease->holder.client);
    reply_holder_field(&map, "peer", &lease->holder.peer);
    reply_end(&map);
}

void run_admin_leases(struct call *call)
{
    struct due_place place = {0};
    if (!may_list(call) || !take_cursor(call, &place)) {
        return;
    }

    struct page_reply page = reply_begin_page(call, "leases");
    bool is_lease = false;
    bool more = holders_seek(call->change, &place, &is_lease);
    while (more && reply_page_goes_on(&page)) {
        struct held_block held;
        if (is_lease && holders_load(call->change, place, &held) &&
            is_shown(call, name_slice(&held.version.name))) {
            reply_lease(call, &held);
            page.items.count++;
        }
        place.block_id++;
        more = holders_seek(call->change, &place, &is_lease);
    }

    struct token_text next = format_cursor(place);
    reply_end_page(&page);
    reply_optional(call, slice_at(next.bytes, more ? next.size : 0));
}

void run_admin_revoke(struct call *call)
{
    struct lease_ref claim = {.name = call_text(call, ARG_NAME),
                              .token = call_text(call, ARG_TOKEN)};
    queue_release(call->change, claim);
    reply_ok(call);
}
