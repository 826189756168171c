#include "store/model/queues/push.h"

#include "common/clock.h"
#include "common/text.h"
#include "store/model/files/lifecycle.h"
#include "store/model/queues/dedup.h"
#include "store/model/queues/fan_out.h"
#include "store/model/queues/queue.h"

static bool check_after(struct change *change, const struct queue *queue, struct slice after)
{
    struct dedup_entry entry;
    return after.size == 0 || dedup_find(change, queue->file.key_set_id, after, &entry) ||
           change_fail(change, STATUS_CONFLICT,
                       "AFTER failed: the key '%s' is not stored; send that push first",
                       text_excerpt(after).text);
}

static uint64_t append(struct change *change, struct queue *queue, const struct push *push)
{
    struct body body =
        body_write(change, push->records, queue_compression(queue, push->compression));
    struct block block = block_new(queue->version.next_block, body);
    uint64_t delay_ms =
        push->delay_ms == QUEUE_DELAY ? queue_setting(queue, SETTING_DELAY) : push->delay_ms;
    if (delay_ms > 0) {
        progress_return(change, &block.rest, change->steady_us + delay_ms * US_PER_MS);
    }

    block.time = change->time;
    block.scheduling.priority = push->priority;
    group_name_set(&block.scheduling.group, push->group);

    if (queue->file.subscribers > 0) {
        fan_out(change, &queue->version, &block, push->records);
        block_pass(change, &queue->version, &block);
    } else {
        block_insert(change, &queue->version, &block);
    }
    version_save(change, &queue->version);
    return block.id;
}

static struct fingerprint fingerprint_of_push(struct change *change, const struct push *push)
{
    struct slice ignored[IGNORED_KEYS_MAX];
    size_t count = 0;
    struct slice rest = push->key_ignores;
    while (rest.size > 0 && count < IGNORED_KEYS_MAX) {
        ignored[count++] = text_take_until(&rest, ',');
    }
    if (rest.size > 0) {
        change_fail(change, STATUS_TOOBIG, "KEY-IGNORES names at most %d attributes",
                    IGNORED_KEYS_MAX);
    }

    struct fingerprint fingerprint = fingerprint_without(push->records, ignored, count);
    char priority = (char)push->priority;
    struct slice scheduling[] = {slice_at(&priority, 1), push->group};
    if (push->priority > 0 || push->group.size > 0) {
        fingerprint.high ^= fingerprint_of((struct records){.items = scheduling, .count = 2}).high;
    }
    return fingerprint;
}

/* What a staged version gets is not pushed yet, and so cannot go to subscribers. */
static bool may_fan_out(struct change *change, struct queue *queue, const struct push *push)
{
    return push->fans_out && queue->file.subscribers > 0 &&
           !(file_find_writable(change, &queue->file, push->version, &queue->version) &&
             version_is_staged(&queue->version));
}

struct pushed queue_push(struct change *change, const struct push *push)
{
    struct queue queue;
    struct dedup_entry entry = {0};
    if (!queue_load(change, push->name, &queue) || !records_check(change, push->records)) {
        return (struct pushed){0};
    }

    if (push->key.size > 0) {
        entry.fingerprint = fingerprint_of_push(change, push);
        if (dedup_match(change, queue.file.key_set_id, push->key, &entry)) {
            return (struct pushed){
                .version = entry.version, .block = entry.block, .duplicate = true};
        }
    }

    struct body body = body_of(push->records);
    struct addition addition = {
        .blocks = 1,
        .bytes = body_size(&body),
        .disk_bytes = body_disk_bytes(&body),
        .fans_out = may_fan_out(change, &queue, push),
    };
    if (!check_after(change, &queue, push->after) ||
        !queue_open_for(change, &queue, push->version, addition)) {
        return (struct pushed){0};
    }

    entry.version = queue.version.number;
    entry.block = append(change, &queue, push);
    if (push->key.size > 0) {
        dedup_keep(change, &queue, push->key, &entry);
    }
    return (struct pushed){
        .version = entry.version, .block = entry.block, .version_id = queue.version.id};
}
