#include "client/producer/send_buffer.h"

#include <assert.h>
#include <stdlib.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/records/attributes.h"

#define HELD_BATCHES_MAX 64

/* The broker serves nobody else while it stores a batch of several blocks. */
#define MIXED_BYTES_MAX (4 * MIB)

/* No block holds more than this share of the input before it, so the last is never most of it. */
#define GROWTH_DIVISOR    16
#define GROWN_RECORDS_MAX 16384

bool send_buffer_init(struct send_buffer *send_buffer)
{
    pthread_mutex_init(&send_buffer->lock, NULL);
    pthread_cond_init(&send_buffer->changed, NULL);
    return wakeup_open(&send_buffer->wakeup);
}

static void free_batches(struct batch *batch)
{
    while (batch != NULL) {
        struct batch *next = batch->next;
        batch_free(batch);
        free(batch);
        batch = next;
    }
}

void send_buffer_free(struct send_buffer *send_buffer)
{
    free_batches(send_buffer->free_list);
    free_batches(send_buffer->oldest);
    free_batches(send_buffer->filling);
    wakeup_close(&send_buffer->wakeup);
    pthread_cond_destroy(&send_buffer->changed);
    pthread_mutex_destroy(&send_buffer->lock);
}

static void seal(struct send_buffer *send_buffer)
{
    struct batch *batch = send_buffer->filling;
    if (batch == NULL) {
        return;
    }
    if (send_buffer->oldest == NULL) {
        send_buffer->oldest = batch;
    } else {
        send_buffer->newest->next = batch;
    }
    send_buffer->newest = batch;
    send_buffer->filling = NULL;
    send_buffer->sealed_batches++;
    send_buffer->sealed_bytes += batch_size(batch);
    wakeup_signal(&send_buffer->wakeup);
}

static bool is_full(const struct send_buffer *send_buffer)
{
    return send_buffer->filling == NULL &&
           (send_buffer->sealed_batches >= HELD_BATCHES_MAX ||
            send_buffer->sealed_bytes >= send_buffer->packing.buffer_bytes);
}

static bool has_sealed_batches(const struct send_buffer *send_buffer)
{
    return send_buffer->oldest != NULL;
}

static bool lacks_order(const struct send_buffer *send_buffer)
{
    return !send_buffer->knows_order;
}

/* After a stop it waits for the thread's failure, so that the totals are final. */
static blockq_status wait_while(struct send_buffer *send_buffer,
                                bool (*condition)(const struct send_buffer *),
                                struct failure *failure)
{
    while (send_buffer->failure.status == BLOCKQ_OK &&
           (condition(send_buffer) || send_buffer->is_stopped)) {
        pthread_cond_wait(&send_buffer->changed, &send_buffer->lock);
    }
    if (send_buffer->failure.status != BLOCKQ_OK) {
        *failure = send_buffer->failure;
    }
    return send_buffer->failure.status;
}

static size_t records_max(const struct send_buffer *send_buffer)
{
    if (send_buffer->packing.block_records > 0) {
        return send_buffer->packing.block_records;
    }
    uint64_t grown = send_buffer->totals[BLOCKQ_TOTAL_ADDED] / GROWTH_DIVISOR;
    return larger(1, smaller(grown, GROWN_RECORDS_MAX));
}

static bool begin_batch(struct send_buffer *send_buffer, const struct envelope *record)
{
    if (send_buffer->free_list == NULL) {
        send_buffer->free_list = calloc(1, sizeof *send_buffer->free_list);
    }
    struct batch *batch = send_buffer->free_list;
    if (batch == NULL || !batch_add(batch, 0, record)) {
        return false;
    }
    send_buffer->free_list = batch->next;
    batch->next = NULL;
    batch->first = send_buffer->totals[BLOCKQ_TOTAL_ADDED];

    send_buffer->filling = batch;
    send_buffer->filling_records_max = records_max(send_buffer);
    send_buffer->seal_ms = deadline_after(clock_uptime_ms(), send_buffer->packing.linger_ms);
    return true;
}

/* Whether the record fits into the filling batch, in the block of that number. */
static bool has_room(const struct send_buffer *send_buffer, size_t number,
                     const struct envelope *record)
{
    const struct batch *batch = send_buffer->filling;
    size_t count = batch_block_count(batch);
    size_t bytes = record->record.size + record->attributes.size;
    if ((number > 0 || count > 1) && batch_size(batch) + bytes > MIXED_BYTES_MAX) {
        return false;
    }
    if (number == count) {
        return count < BATCH_BLOCKS_MAX;
    }

    /* With attributes, a record takes two words of the request, and so does each attribute. */
    const struct block *block = batch_block(batch, number);
    size_t attributes = block->attribute_count;
    if (record->attributes.size > 0) {
        attributes += attributes_count(record->attributes);
    }
    return block->bytes + bytes <= send_buffer->packing.block_bytes &&
           (attributes == 0 || 2 * (block->count + 1 + attributes) <= BLOCK_RECORDS_MAX);
}

/* The number of the record's block in the filling batch. If that has no room, it is sealed. */
static size_t make_room(struct send_buffer *send_buffer, const struct envelope *record,
                        struct failure *failure)
{
    size_t number = batch_choose_block(send_buffer->filling, record);
    if (number > 0) {
        /* Sorting records by group would reorder a queue in strict order. */
        if (wait_while(send_buffer, lacks_order, failure) != BLOCKQ_OK ||
            send_buffer->filling == NULL) {
            return 0;
        }
        send_buffer->filling->keeps_order = send_buffer->is_strict;
    }
    if (!has_room(send_buffer, number, record)) {
        seal(send_buffer);
        return 0;
    }
    return number;
}

static blockq_status add(struct send_buffer *send_buffer, const struct envelope *record,
                         struct failure *failure)
{
    const struct batch *batch = send_buffer->filling;
    bool is_plain = batch != NULL && envelope_is_plain(record) && batch_is_plain(batch) &&
                    batch->bytes + record->record.size <= send_buffer->packing.block_bytes;
    size_t number = batch != NULL && !is_plain ? make_room(send_buffer, record, failure) : 0;
    if (wait_while(send_buffer, is_full, failure) != BLOCKQ_OK) {
        return failure->status;
    }

    bool added = false;
    if (send_buffer->filling == NULL) {
        added = begin_batch(send_buffer, record);
    } else {
        added = is_plain ? batch_add_plain(send_buffer->filling, record->record)
                         : batch_add(send_buffer->filling, number, record);
    }
    if (!added) {
        return failure_no_memory(failure);
    }
    send_buffer->totals[BLOCKQ_TOTAL_ADDED]++;
    const struct block *block = batch_block(send_buffer->filling, number);
    if (block->count == send_buffer->filling_records_max ||
        block->bytes >= send_buffer->packing.block_bytes) {
        seal(send_buffer);
    } else if (send_buffer->filling->count == 1 && send_buffer->seal_ms != DEADLINE_NEVER) {
        wakeup_signal(&send_buffer->wakeup); /* so that the thread times the linger */
    }
    return BLOCKQ_OK;
}

blockq_status send_buffer_add(struct send_buffer *send_buffer, const struct envelope *record,
                              struct failure *failure)
{
    pthread_mutex_lock(&send_buffer->lock);
    blockq_status status = add(send_buffer, record, failure);
    pthread_mutex_unlock(&send_buffer->lock);
    return status;
}

blockq_status send_buffer_flush(struct send_buffer *send_buffer, struct failure *failure)
{
    pthread_mutex_lock(&send_buffer->lock);
    seal(send_buffer);
    blockq_status status = wait_while(send_buffer, has_sealed_batches, failure);
    pthread_mutex_unlock(&send_buffer->lock);
    return status;
}

uint64_t send_buffer_total(struct send_buffer *send_buffer, blockq_producer_total total)
{
    pthread_mutex_lock(&send_buffer->lock);
    uint64_t count = (size_t)total < TOTALS ? send_buffer->totals[total] : 0;
    pthread_mutex_unlock(&send_buffer->lock);
    return count;
}

bool send_buffer_take(struct send_buffer *send_buffer, struct record_cursor *record_cursor,
                      struct envelope *record)
{
    struct batch_cursor *next = &record_cursor->next;
    pthread_mutex_lock(&send_buffer->lock);
    while (next->batch != record_cursor->end && !batch_take(next, record)) {
        *next = (struct batch_cursor){.batch = next->batch->next};
    }
    bool found = next->batch != record_cursor->end;
    pthread_mutex_unlock(&send_buffer->lock);
    return found;
}

void send_buffer_stop(struct send_buffer *send_buffer)
{
    send_buffer->is_stopped = true;
    wakeup_signal(&send_buffer->wakeup);
}

void send_buffer_set_order(struct send_buffer *send_buffer, bool is_strict)
{
    pthread_mutex_lock(&send_buffer->lock);
    send_buffer->knows_order = true;
    send_buffer->is_strict = is_strict;
    pthread_cond_signal(&send_buffer->changed);
    pthread_mutex_unlock(&send_buffer->lock);
}

uint64_t send_buffer_end_linger(struct send_buffer *send_buffer)
{
    pthread_mutex_lock(&send_buffer->lock);
    if (clock_uptime_ms() >= send_buffer->seal_ms) {
        seal(send_buffer);
    }
    uint64_t due_ms = send_buffer->filling == NULL ? DEADLINE_NEVER : send_buffer->seal_ms;
    pthread_mutex_unlock(&send_buffer->lock);
    return due_ms;
}

struct batch *send_buffer_next(struct send_buffer *send_buffer, const struct batch *batch)
{
    pthread_mutex_lock(&send_buffer->lock);
    struct batch *next = batch == NULL ? send_buffer->oldest : batch->next;
    pthread_mutex_unlock(&send_buffer->lock);
    return next;
}

bool send_buffer_halve_oldest(struct send_buffer *send_buffer)
{
    pthread_mutex_lock(&send_buffer->lock);
    struct batch *batch = send_buffer->oldest;
    size_t whole_size = batch_size(batch);
    struct batch *half = batch->count > 1 ? batch_halve(batch) : NULL;
    if (half != NULL) {
        half->next = batch->next;
        batch->next = half;
        if (send_buffer->newest == batch) {
            send_buffer->newest = half;
        }
        send_buffer->sealed_batches++;
        send_buffer->sealed_bytes += batch_size(batch) + batch_size(half);
        send_buffer->sealed_bytes -= whole_size;
    }
    pthread_mutex_unlock(&send_buffer->lock);
    return half != NULL;
}

void send_buffer_count_full_wait(struct send_buffer *send_buffer)
{
    pthread_mutex_lock(&send_buffer->lock);
    send_buffer->totals[BLOCKQ_TOTAL_FULL_WAITS]++;
    pthread_mutex_unlock(&send_buffer->lock);
}

void send_buffer_confirm(struct send_buffer *send_buffer, size_t duplicates)
{
    pthread_mutex_lock(&send_buffer->lock);
    struct batch *batch = send_buffer->oldest;
    assert(batch != NULL && send_buffer->sealed_bytes >= batch_size(batch));
    send_buffer->oldest = batch->next;
    send_buffer->sealed_batches--;
    send_buffer->sealed_bytes -= batch_size(batch);

    send_buffer->totals[BLOCKQ_TOTAL_CONFIRMED] += batch->count;
    send_buffer->totals[BLOCKQ_TOTAL_BLOCKS] += batch_block_count(batch);
    send_buffer->totals[BLOCKQ_TOTAL_BYTES] += batch->bytes;
    send_buffer->totals[BLOCKQ_TOTAL_DUPLICATES] += duplicates;

    /* A halved batch would otherwise lengthen the free list each time. */
    batch->next = NULL;
    if (batch->is_half) {
        free_batches(batch);
    } else {
        batch_reset(batch);
        batch->next = send_buffer->free_list;
        send_buffer->free_list = batch;
    }

    /* In this order, so that the caller does not wake only to wait for the lock. */
    pthread_mutex_unlock(&send_buffer->lock);
    pthread_cond_signal(&send_buffer->changed);
}

void send_buffer_fail(struct send_buffer *send_buffer, const struct failure *failure,
                      size_t in_doubt)
{
    pthread_mutex_lock(&send_buffer->lock);
    assert(failure->status != BLOCKQ_OK && in_doubt <= send_buffer->sealed_batches);
    send_buffer->failure = *failure;
    seal(send_buffer);

    const struct batch *batch = send_buffer->oldest;
    for (size_t i = 0; i < in_doubt; i++) {
        send_buffer->totals[BLOCKQ_TOTAL_IN_DOUBT] += batch->count;
        batch = batch->next;
    }
    send_buffer->in_doubt = (struct record_cursor){.next.batch = send_buffer->oldest, .end = batch};
    send_buffer->unsent = (struct record_cursor){.next.batch = batch};
    pthread_cond_signal(&send_buffer->changed);
    pthread_mutex_unlock(&send_buffer->lock);
}
