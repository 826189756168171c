#include "store/model/files/subscription.h"

#include "store/model/rows/layout.h"

void subscription_code(struct codec *codec, void *subject)
{
    struct subscription *subscription = subject;
    codec_name(codec, &subscription->topic);
    codec_name(codec, &subscription->queue);
    codec_flag(codec, &subscription->drops);
    codec_number(codec, &subscription->dropped);
    codec_bytes(codec, subscription->key, &subscription->key_size, sizeof subscription->key);
    codec_bytes(codec, subscription->value, &subscription->value_size, sizeof subscription->value);
}

bool subscription_load(struct change *change, struct slice topic, struct slice queue,
                       struct subscription *subscription)
{
    return row_load(change, key_subscriber(topic, queue), subscription_code, subscription);
}

bool subscription_seek(struct change *change, struct slice topic, struct slice from,
                       struct subscription *subscription)
{
    struct row row;
    return engine_seek(change->engine, key_subscriber(topic, from), &row) &&
           row_decode(change, TABLE_SUBSCRIBERS, &row, subscription_code, subscription);
}

bool subscription_next(struct change *change, struct subscription *subscription)
{
    struct successor next = name_successor(name_slice(&subscription->queue));
    return subscription_seek(change, name_slice(&subscription->topic),
                             slice_at(next.bytes, next.size), subscription);
}

/* Moves to the name that follows this one in a key's scope. A zeroed name is before the first. */
static bool next_name(struct change *change, struct key (*key_of)(struct slice, struct slice),
                      struct slice scope, struct name *name)
{
    struct successor next = name_successor(name_slice(name));
    struct slice from = slice_at(next.bytes, next.size);
    struct row row;
    if (!engine_seek(change->engine, key_of(scope, from), &row) ||
        slice_compare(row.key, from) < 0 || row.key.size > sizeof name->bytes) {
        return false;
    }
    name_set(name, row.key);
    return true;
}

uint64_t subscription_count_topics(struct change *change, struct slice queue)
{
    uint64_t count = 0;
    struct name topic = {0};
    while (next_name(change, key_topic, queue, &topic)) {
        count++;
    }
    return count;
}

static struct key index_key(const struct subscription *subscription)
{
    return key_topic(name_slice(&subscription->queue), name_slice(&subscription->topic));
}

void subscription_save(struct change *change, struct subscription *subscription)
{
    row_save(change,
             key_subscriber(name_slice(&subscription->topic), name_slice(&subscription->queue)),
             subscription_code, subscription);
}

void subscription_add(struct change *change, struct file *topic, struct subscription *subscription)
{
    subscription->topic = topic->name;
    subscription_save(change, subscription);
    engine_put(change->engine, index_key(subscription), slice_of(""));
    topic->subscribers++;
}

bool subscription_remove(struct change *change, struct file *topic, struct slice queue)
{
    struct slice name = name_slice(&topic->name);
    if (!engine_has(change->engine, key_subscriber(name, queue))) {
        return false;
    }
    engine_delete(change->engine, key_subscriber(name, queue));
    engine_delete(change->engine, key_topic(queue, name));
    topic->subscribers -= smaller(topic->subscribers, 1);
    return true;
}

bool subscription_is_indexed(struct change *change, const struct subscription *subscription)
{
    return engine_has(change->engine, index_key(subscription));
}

void subscriptions_move(struct change *change, struct file *from, struct file *to)
{
    struct slice name = name_slice(&from->name);
    struct subscription subscription;
    struct name other = {0};
    while (from->subscribers > 0 && next_name(change, key_subscriber, name, &other)) {
        if (to != NULL && subscription_load(change, name, name_slice(&other), &subscription)) {
            subscription_add(change, to, &subscription);
        }
        subscription_remove(change, from, name_slice(&other));
    }

    struct file topic;
    other.size = 0;
    while (next_name(change, key_topic, name, &other) &&
           file_load(change, name_slice(&other), &topic)) {
        if (to != NULL && subscription_load(change, name_slice(&other), name, &subscription)) {
            subscription.queue = to->name;
            subscription_add(change, &topic, &subscription);
        }
        subscription_remove(change, &topic, name);
        file_save(change, &topic);
    }
}
