#include "store/model/queues/fan_out.h"

#include <inttypes.h>

#include "common/clock.h"
#include "common/records/attributes.h"
#include "common/text.h"
#include "store/model/blocks/acks.h"
#include "store/model/blocks/origin_id.h"
#include "store/model/files/lifecycle.h"

/* For one push: its records and attributes times the subscribers with a WHERE, and the bytes that
 * those copy. */
#define COMPARISONS_MAX  ((uint64_t)1 << 24)
#define COPIED_BYTES_MAX (2 * BLOCK_BYTES_MAX)

/* Comparisons that cost about as much as a row lookup. */
#define COMPARISONS_PER_WORK 32

/* More than a block's rows take beside its body. */
#define BLOCK_ROWS_BYTES_MAX (4 * KIB)

/* Subscribing. */

static bool check_new(struct change *change, const struct file *topic, const struct file *queue)
{
    if (queue->subscribers > 0 || slice_equal(name_slice(&topic->name), name_slice(&queue->name))) {
        return change_fail(change, STATUS_INVALID, "'%.*s' cannot be a topic and a subscriber",
                           NAME_ARGS(queue->name));
    }
    if (subscription_count_topics(change, name_slice(&topic->name)) > 0) {
        return change_fail(change, STATUS_INVALID,
                           "'%.*s' is a subscriber, and cannot also be a topic",
                           NAME_ARGS(topic->name));
    }
    if (topic->subscribers >= SUBSCRIPTIONS_MAX ||
        subscription_count_topics(change, name_slice(&queue->name)) >= SUBSCRIPTIONS_MAX) {
        return change_fail(change, STATUS_TOOBIG,
                           "a topic has at most %d subscribers, and a queue as many topics",
                           SUBSCRIPTIONS_MAX);
    }

    struct counts counts = file_counts(change, topic, ANY_VERSION);
    return counts_blocks(&counts) == 0 ||
           change_fail(change, STATUS_CONFLICT,
                       "'%.*s' has %" PRIu64 " unfinished records, and a topic keeps none; move "
                       "them to another queue first",
                       NAME_ARGS(topic->name), counts.records);
}

void fan_out_subscribe(struct change *change, struct subscription *subscription)
{
    struct slice topic_name = name_slice(&subscription->topic);
    struct slice queue_name = name_slice(&subscription->queue);
    struct subscription earlier;
    if (subscription_load(change, topic_name, queue_name, &earlier)) {
        subscription->dropped = earlier.dropped;
        subscription_save(change, subscription);
        return;
    }

    struct file topic;
    struct file queue;
    struct version version;
    if (file_load(change, topic_name, &topic) && file_load(change, queue_name, &queue) &&
        check_new(change, &topic, &queue) &&
        file_open_version(change, &topic, ANY_VERSION, &version) &&
        file_open_version(change, &queue, ANY_VERSION, &version)) {
        subscription_add(change, &topic, subscription);
        file_save(change, &topic);
    }
}

bool fan_out_unsubscribe(struct change *change, struct slice topic, struct slice queue)
{
    struct file file;
    if (!file_load(change, topic, &file) || !subscription_remove(change, &file, queue)) {
        return false;
    }
    file_save(change, &file);
    return true;
}

/* Delivering. */

/* The body of the records that some WHERE selects. */
struct copy {
    struct fingerprint where;
    struct body body;
};

struct fanning {
    const struct version *version;
    const struct block *block;
    struct records records;
    struct buffer copies;
    uint64_t comparisons_each; /* for one WHERE; 0 until it is needed */
    uint64_t comparisons;
    uint64_t copied_bytes;
};

/* What one subscriber gets. It has no indexes if that is the whole block. */
struct selection {
    struct records records;
    struct indexes indexes;
};

static bool is_wanted(const struct subscription *subscription, struct slice attributes)
{
    struct slice value;
    return attributes_find(attributes, slice_at(subscription->key, subscription->key_size),
                           &value) &&
           slice_equal(value, slice_at(subscription->value, subscription->value_size));
}

/* False if it gets nothing. */
static bool select_records(struct change *change, struct fanning *source,
                           const struct subscription *subscription, struct selection *selection)
{
    struct records all = source->records;
    *selection = (struct selection){.records = all};
    if (subscription->key_size == 0 || all.attributes == NULL) {
        return subscription->key_size == 0;
    }

    if (source->comparisons_each == 0) {
        for (size_t i = 0; i < all.count; i++) {
            source->comparisons_each += 1 + attributes_count(all.attributes[i]);
        }
    }
    source->comparisons += source->comparisons_each;
    change_add_work(change, source->comparisons_each / COMPARISONS_PER_WORK);

    buffer_truncate(&change->selection, 0);
    struct slice *items = (void *)buffer_reserve(&change->selection, 2 * all.count * sizeof *items);
    uint32_t *indexes = indexes_claim(change, all.count);
    if (items == NULL || indexes == NULL) {
        return change_fail_no_memory(change);
    }

    struct records some = {.items = items, .attributes = items + all.count};
    for (uint32_t i = 0; i < all.count; i++) {
        if (is_wanted(subscription, all.attributes[i])) {
            some.items[some.count] = all.items[i];
            some.attributes[some.count] = all.attributes[i];
            indexes[some.count++] = i;
        }
    }
    if (some.count < all.count) {
        *selection = (struct selection){some, {.items = indexes, .count = some.count}};
    }
    return some.count > 0;
}

/* The caller has a reference to it. */
static struct body body_for(struct change *change, struct fanning *source,
                            const struct queue *queue, const struct subscription *subscription,
                            struct selection selection)
{
    if (selection.indexes.count == 0) {
        body_share(change, &source->block->body);
        return source->block->body;
    }

    struct slice where[] = {slice_at(subscription->key, subscription->key_size),
                            slice_at(subscription->value, subscription->value_size)};
    struct copy copy = {.where = fingerprint_of((struct records){.items = where, .count = 2})};
    const struct copy *copies = (const void *)source->copies.data;
    for (size_t i = 0; i < source->copies.size / sizeof copy; i++) {
        if (fingerprint_equal(copies[i].where, copy.where)) {
            body_share(change, &copies[i].body);
            return copies[i].body;
        }
    }

    copy.body =
        body_write(change, selection.records, queue_compression(queue, COMPRESSION_OF_ZONE));
    source->copied_bytes += body_size(&copy.body);
    buffer_append(&source->copies, &copy, sizeof copy);
    return copy.body;
}

static void append(struct change *change, struct fanning *source, struct queue *queue,
                   const struct subscription *subscription, struct selection selection)
{
    const struct block *original = source->block;
    struct version *version = &queue->version;
    struct block block =
        block_new(version->next_block, body_for(change, source, queue, subscription, selection));
    block.scheduling = original->scheduling;
    uint64_t due_us = larger(original->rest.state == BLOCK_DELAYED ? original->rest.due_us : 0,
                             change->steady_us + queue_setting(queue, SETTING_DELAY) * US_PER_MS);
    if (due_us > change->steady_us) {
        progress_return(change, &block.rest, due_us);
    }

    struct record_ids origins = {source->version->number, original->id, selection.indexes};
    origin_ids_write(change, version, &block, origins);
    first_places_write(change, version, &block,
                       first_places_read(change, source->version, original, selection.indexes),
                       origins);
    block_insert(change, version, &block);
    version_save(change, version);
}

/* Loads the subscriber with the version to write to. If it refuses, this says why. */
static bool open_subscriber(struct change *change, const struct subscription *subscription,
                            struct records records, struct queue *queue, struct error *refusal)
{
    struct slice name = name_slice(&subscription->queue);
    struct body body = body_of(records);
    struct addition addition = {.blocks = 1, .bytes = body_size(&body)};
    refusal->status = STATUS_OK;
    return change_owns_name(change, name, refusal) && queue_load(change, name, queue) &&
           queue_admits(change, queue, ANY_VERSION, addition, refusal) &&
           quota_admits(change, QUOTA_DISK, name, body_disk_bytes(&body) + BLOCK_ROWS_BYTES_MAX,
                        refusal) &&
           (queue->file.live_count > 0 ||
            file_open_version(change, &queue->file, ANY_VERSION, &queue->version));
}

static void fail_refused(struct change *change, const struct subscription *subscription,
                         struct error *refusal)
{
    if (!change_failed(change)) {
        error_wrap(refusal, "the subscriber '%s' refused, so none got the records",
                   text_excerpt(name_slice(&subscription->queue)).text);
        change_fail_with(change, refusal);
    }
}

static void deliver(struct change *change, struct fanning *source,
                    struct subscription *subscription)
{
    struct selection selection;
    struct queue queue;
    struct error refusal;
    if (!select_records(change, source, subscription, &selection)) {
        return;
    }

    if (open_subscriber(change, subscription, selection.records, &queue, &refusal)) {
        append(change, source, &queue, subscription, selection);
    } else if (subscription->drops && refusal.status == STATUS_FULL) {
        subscription->dropped += selection.records.count;
        subscription_save(change, subscription);
    } else {
        fail_refused(change, subscription, &refusal);
    }
}

/* To the subscribers that drop, or to the others. Returns whether it passed any over. */
static bool deliver_to_some(struct change *change, struct fanning *source, bool drops)
{
    const struct name *topic = &source->version->name;
    struct subscription subscription;
    bool has_others = false;
    for (bool more = subscription_seek(change, name_slice(topic), slice_of(""), &subscription);
         more; more = subscription_next(change, &subscription)) {
        if (subscription.drops != drops) {
            has_others = true;
            continue;
        }

        deliver(change, source, &subscription);
        if (source->comparisons > COMPARISONS_MAX || source->copied_bytes > COPIED_BYTES_MAX) {
            change_fail(change, STATUS_TOOBIG,
                        "the block is too large for the subscribers of '%.*s' that have a WHERE; "
                        "send several smaller blocks",
                        NAME_ARGS(*topic));
        }
    }
    return has_others;
}

/* Those that drop come last, so that they do not use up a quota that they share with the others. */
void fan_out(struct change *change, const struct version *topic, const struct block *block,
             struct records records)
{
    struct fanning source = {.version = topic, .block = block, .records = records};
    if (deliver_to_some(change, &source, false)) {
        deliver_to_some(change, &source, true);
    }
    buffer_free(&source.copies);
}

bool fan_out_replay(struct change *change, const struct subscription *subscription,
                    const struct version *topic, const struct block *block)
{
    struct fanning source = {.version = topic, .block = block};
    struct selection selection;
    struct queue queue;
    struct error refusal;
    if (!body_read(change, &block->body, &source.records)) {
        return block_fail_damaged(change, topic, block);
    }
    if (!select_records(change, &source, subscription, &selection)) {
        return false;
    }
    if (!open_subscriber(change, subscription, selection.records, &queue, &refusal)) {
        return !change_failed(change) && change_fail_with(change, &refusal);
    }

    append(change, &source, &queue, subscription, selection);
    buffer_free(&source.copies);
    return true;
}
