/* The commands on subscriptions. */
#include "broker/call/arguments.h"
#include "broker/call/reply.h"
#include "broker/commands/handlers.h"
#include "common/records/attributes.h"
#include "store/model/queues/fan_out.h"

static bool read_where(struct call *call, struct subscription *subscription)
{
    struct slice key = call_text(call, ARG_WHERE);
    struct error error;
    if (!call_has(call, ARG_WHERE)) {
        return true;
    }
    if (key_check(key, &error) != STATUS_OK) {
        return change_fail_with(call->change, &error);
    }

    subscription->key_size = key.size;
    subscription->value_size = call->second_text.size;
    memcpy(subscription->key, key.data, key.size);
    memcpy(subscription->value, call->second_text.data, call->second_text.size);
    return true;
}

static bool read_when_full(struct call *call, struct subscription *subscription)
{
    struct slice text = call_text(call, ARG_WHEN_FULL);
    subscription->drops = slice_is_word(text, "drop");
    return !call_has(call, ARG_WHEN_FULL) || subscription->drops || slice_is_word(text, "refuse") ||
           change_fail(call->change, STATUS_INVALID, "WHEN-FULL must be refuse or drop, not '%s'",
                       text_excerpt(text).text);
}

void run_queue_subscribe(struct call *call)
{
    struct subscription subscription = {0};
    name_set(&subscription.topic, call_text(call, ARG_TOPIC));
    name_set(&subscription.queue, call_text(call, ARG_SUBSCRIBER));
    if (read_where(call, &subscription) && read_when_full(call, &subscription) &&
        change_require_format_2(call->change, call->command->name)) {
        fan_out_subscribe(call->change, &subscription);
        reply_ok(call);
    }
}

void run_queue_unsubscribe(struct call *call)
{
    reply_number(call, fan_out_unsubscribe(call->change, call_text(call, ARG_TOPIC),
                                           call_text(call, ARG_SUBSCRIBER)));
}

static void reply_subscription(struct call *call, const struct subscription *subscription)
{
    reply_begin_map(call);
    reply_text_field(call, "queue", name_slice(&subscription->queue));
    reply_key(call, "where");
    if (subscription->key_size == 0) {
        reply_null(call);
    } else {
        reply_begin_map(call);
        reply_text_field(call, "key", slice_at(subscription->key, subscription->key_size));
        reply_text_field(call, "value", slice_at(subscription->value, subscription->value_size));
        reply_end(call);
    }
    reply_text_field(call, "when-full", slice_of(subscription->drops ? "drop" : "refuse"));
    reply_number_field(call, "dropped", subscription->dropped);
    reply_end(call);
}

void run_queue_subscribers(struct call *call)
{
    struct subscription subscription;
    reply_begin_page(call, "subscribers");
    bool more = subscription_seek(call->change, call_text(call, ARG_TOPIC),
                                  call_text(call, ARG_FROM_NAME), &subscription);
    for (; more && reply_page_has_room(call);
         more = subscription_next(call->change, &subscription)) {
        reply_subscription(call, &subscription);
    }
    reply_end_page(call, more ? name_slice(&subscription.queue) : slice_of(""));
}
