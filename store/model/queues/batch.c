#include "store/model/queues/batch.h"

#include <assert.h>

#include "store/model/blocks/origin_id.h"
#include "store/model/queues/dedup.h"
#include "store/model/queues/push.h"

/* The entries for one block. */
struct run {
    struct batch_entry *entries[BATCH_ENTRIES_MAX];
    size_t count;
};

static bool have_same_key(const struct batch_entry *a, const struct batch_entry *b)
{
    return a->key.size > 0 && slice_equal(a->key, b->key) &&
           slice_equal(a->key_scope, b->key_scope);
}

/* If its key is stored, the entry gets the first record's ids. */
static bool is_duplicate(struct change *change, const struct queue *queue,
                         struct batch_entry *entry)
{
    if (entry->key.size == 0) {
        return false;
    }

    struct derived_key key = derived_key_of(KEY_OF_RECORD, entry->key_scope, entry->key);
    struct dedup_entry first = {0};
    if (!dedup_find(change, queue->file.key_set_id, derived_key_slice(&key), &first)) {
        return false;
    }
    entry->id = (struct record_id){first.version, first.block, first.index};
    entry->lasting_id = first.fingerprint;
    return true;
}

static void keep_key(struct change *change, const struct queue *queue,
                     const struct batch_entry *entry)
{
    struct derived_key key = derived_key_of(KEY_OF_RECORD, entry->key_scope, entry->key);
    struct dedup_entry kept = {
        .version = entry->id.version,
        .block = entry->id.block,
        .index = entry->id.index,
        .fingerprint = entry->lasting_id,
    };
    dedup_keep(change, queue, derived_key_slice(&key), &kept);
}

/* Leaves the run empty. */
static void push_run(struct change *change, const struct queue *queue, struct run *run)
{
    struct slice records[BATCH_ENTRIES_MAX];
    struct slice attributes[BATCH_ENTRIES_MAX];
    struct push push = {
        .name = name_slice(&queue->file.name),
        .version = ANY_VERSION,
        .delay_ms = run->entries[0]->delay_ms,
        .compression = COMPRESSION_OF_ZONE,
        .records = {.items = records, .count = run->count},
        .group = run->entries[0]->group,
        .fans_out = true,
    };
    for (size_t i = 0; i < run->count; i++) {
        records[i] = run->entries[i]->record;
        attributes[i] = run->entries[i]->attributes;
        push.records.attributes = attributes[i].size > 0 ? attributes : push.records.attributes;
    }

    struct pushed pushed = queue_push(change, &push);
    struct first_block block = {change->time, pushed.version_id, pushed.block};
    for (size_t i = 0; i < run->count; i++) {
        struct batch_entry *entry = run->entries[i];
        entry->id = (struct record_id){pushed.version, pushed.block, i};
        entry->lasting_id = lasting_id_of(block, i);
        if (entry->key.size > 0) {
            keep_key(change, queue, entry);
        }
    }
    run->count = 0;
}

/* One that repeats a key of the run must wait until that is stored. */
static bool fits_run(const struct run *run, const struct batch_entry *entry)
{
    for (size_t i = 0; i < run->count; i++) {
        const struct batch_entry *other = run->entries[i];
        if (other->delay_ms != entry->delay_ms || !slice_equal(other->group, entry->group) ||
            have_same_key(other, entry)) {
            return false;
        }
    }
    return true;
}

void queue_push_batch(struct change *change, const struct queue *queue, struct batch_entry *entries,
                      size_t count)
{
    assert(count <= BATCH_ENTRIES_MAX && queue->file.live_count > 0);
    struct run run = {0};

    /* The lists of records are on the stack, and so must not outlast a pause. */
    change_allow_pause(change, NULL);
    for (size_t i = 0; i < count; i++) {
        if (!fits_run(&run, &entries[i])) {
            push_run(change, queue, &run);
        }
        if (!is_duplicate(change, queue, &entries[i])) {
            run.entries[run.count++] = &entries[i];
        }
    }
    if (run.count > 0) {
        push_run(change, queue, &run);
    }
}
