#include "client/producer/send_buffer.h"

#include <assert.h>
#include <stdlib.h>

#include "common/bounds.h"
#include "common/clock.h"
#include "common/resp.h"

#define HELD_BLOCKS_MAX 64
#define HELD_BYTES_MAX  (32 * MIB)

/* A confirmed block keeps this much memory for its next use: enough for one of the default size. */
#define KEPT_BYTES_MAX (2 * MIB)

/* No block holds more than this share of the input before it, so the last is never most of it. */
#define GROWTH_DIVISOR    16
#define GROWN_RECORDS_MAX 16384

bool send_buffer_init(struct send_buffer *send_buffer)
{
    pthread_mutex_init(&send_buffer->lock, NULL);
    pthread_cond_init(&send_buffer->changed, NULL);
    return wakeup_open(&send_buffer->wakeup);
}

static void free_blocks(struct block *block)
{
    while (block != NULL) {
        struct block *next = block->next;
        buffer_free(&block->bulks);
        free(block);
        block = next;
    }
}

void send_buffer_free(struct send_buffer *send_buffer)
{
    free_blocks(send_buffer->free_list);
    free_blocks(send_buffer->oldest);
    free_blocks(send_buffer->filling);
    wakeup_close(&send_buffer->wakeup);
    pthread_cond_destroy(&send_buffer->changed);
    pthread_mutex_destroy(&send_buffer->lock);
}

static void seal(struct send_buffer *send_buffer)
{
    struct block *block = send_buffer->filling;
    if (block == NULL) {
        return;
    }
    if (send_buffer->oldest == NULL) {
        send_buffer->oldest = block;
    } else {
        send_buffer->newest->next = block;
    }
    send_buffer->newest = block;
    send_buffer->filling = NULL;
    send_buffer->sealed_blocks++;
    send_buffer->sealed_bytes += block->bulks.size;
    wakeup_signal(&send_buffer->wakeup);
}

static bool is_full(const struct send_buffer *send_buffer)
{
    return send_buffer->filling == NULL && (send_buffer->sealed_blocks >= HELD_BLOCKS_MAX ||
                                            send_buffer->sealed_bytes >= HELD_BYTES_MAX);
}

static bool has_sealed_blocks(const struct send_buffer *send_buffer)
{
    return send_buffer->oldest != NULL;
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

static bool append_record(struct block *block, struct slice record)
{
    size_t earlier_size = block->bulks.size;
    resp_write_bulk(&block->bulks, record);
    if (block->bulks.failed) {
        buffer_truncate(&block->bulks, earlier_size);
        return false;
    }
    block->count++;
    block->bytes += record.size;
    return true;
}

static size_t records_max(const struct send_buffer *send_buffer)
{
    if (send_buffer->packing.block_records > 0) {
        return send_buffer->packing.block_records;
    }
    uint64_t grown = send_buffer->totals[BLOCKQ_TOTAL_ADDED] / GROWTH_DIVISOR;
    return larger(1, smaller(grown, GROWN_RECORDS_MAX));
}

static bool begin_block(struct send_buffer *send_buffer, struct slice record)
{
    if (send_buffer->free_list == NULL) {
        send_buffer->free_list = calloc(1, sizeof *send_buffer->free_list);
    }
    struct block *block = send_buffer->free_list;
    if (block == NULL || !append_record(block, record)) {
        return false;
    }
    send_buffer->free_list = block->next;
    block->next = NULL;
    block->first = send_buffer->totals[BLOCKQ_TOTAL_ADDED];

    send_buffer->filling = block;
    send_buffer->filling_records_max = records_max(send_buffer);
    send_buffer->seal_ms = deadline_after(clock_uptime_ms(), send_buffer->packing.linger_ms);
    wakeup_signal(&send_buffer->wakeup);
    return true;
}

static blockq_status add(struct send_buffer *send_buffer, struct slice record,
                         struct failure *failure)
{
    size_t bytes_max = send_buffer->packing.block_bytes;
    if (send_buffer->filling != NULL && send_buffer->filling->bytes + record.size > bytes_max) {
        seal(send_buffer);
    }
    if (wait_while(send_buffer, is_full, failure) != BLOCKQ_OK) {
        return failure->status;
    }

    bool added = send_buffer->filling == NULL ? begin_block(send_buffer, record)
                                              : append_record(send_buffer->filling, record);
    if (!added) {
        return failure_no_memory(failure);
    }
    send_buffer->totals[BLOCKQ_TOTAL_ADDED]++;
    if (send_buffer->filling->count == send_buffer->filling_records_max ||
        send_buffer->filling->bytes >= bytes_max) {
        seal(send_buffer);
    }
    return BLOCKQ_OK;
}

blockq_status send_buffer_add(struct send_buffer *send_buffer, struct slice record,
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
    blockq_status status = wait_while(send_buffer, has_sealed_blocks, failure);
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

/* Moves `*offset` past the record there. */
static struct slice take_record(const struct block *block, size_t *offset)
{
    struct resp_item item;
    resp_read(slice_after(buffer_slice(&block->bulks), *offset), &item);
    *offset += item.size;
    return item.text;
}

const char *send_buffer_take(struct send_buffer *send_buffer, struct record_cursor *record_cursor,
                             size_t *size)
{
    struct slice record = {0};
    pthread_mutex_lock(&send_buffer->lock);
    const struct block *block = record_cursor->block;
    if (block != record_cursor->end) {
        record = take_record(block, &record_cursor->offset);
        if (record_cursor->offset == block->bulks.size) {
            record_cursor->block = block->next;
            record_cursor->offset = 0;
        }
    }
    pthread_mutex_unlock(&send_buffer->lock);
    if (size != NULL) {
        *size = record.size;
    }
    return record.data;
}

void send_buffer_stop(struct send_buffer *send_buffer)
{
    send_buffer->is_stopped = true;
    wakeup_signal(&send_buffer->wakeup);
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

struct block *send_buffer_next(struct send_buffer *send_buffer, const struct block *block)
{
    pthread_mutex_lock(&send_buffer->lock);
    struct block *next = block == NULL ? send_buffer->oldest : block->next;
    pthread_mutex_unlock(&send_buffer->lock);
    return next;
}

/* NULL without memory. The block is as it was. */
static struct block *copy_second_half(const struct block *block)
{
    struct block *half = calloc(1, sizeof *half);
    if (half == NULL) {
        return NULL;
    }
    size_t offset = 0;
    *half = (struct block){
        .first = block->first, .count = block->count, .bytes = block->bytes, .is_half = true};
    for (size_t i = 0; i < block->count / 2; i++) {
        half->bytes -= take_record(block, &offset).size;
        half->first++;
        half->count--;
    }

    buffer_append(&half->bulks, block->bulks.data + offset, block->bulks.size - offset);
    if (half->bulks.failed) {
        free_blocks(half);
        return NULL;
    }
    return half;
}

bool send_buffer_halve_oldest(struct send_buffer *send_buffer)
{
    struct block *block = send_buffer_next(send_buffer, NULL);
    struct block *half = block->count > 1 ? copy_second_half(block) : NULL;
    if (half == NULL) {
        return false;
    }

    pthread_mutex_lock(&send_buffer->lock);
    buffer_truncate(&block->bulks, block->bulks.size - half->bulks.size);
    buffer_shrink(&block->bulks);
    block->count -= half->count;
    block->bytes -= half->bytes;
    half->next = block->next;
    block->next = half;
    if (send_buffer->newest == block) {
        send_buffer->newest = half;
    }
    send_buffer->sealed_blocks++;
    pthread_mutex_unlock(&send_buffer->lock);
    return true;
}

void send_buffer_count_full_wait(struct send_buffer *send_buffer)
{
    pthread_mutex_lock(&send_buffer->lock);
    send_buffer->totals[BLOCKQ_TOTAL_FULL_WAITS]++;
    pthread_mutex_unlock(&send_buffer->lock);
}

void send_buffer_confirm(struct send_buffer *send_buffer, bool is_duplicate)
{
    pthread_mutex_lock(&send_buffer->lock);
    struct block *block = send_buffer->oldest;
    assert(block != NULL && send_buffer->sealed_bytes >= block->bulks.size);
    send_buffer->oldest = block->next;
    send_buffer->sealed_blocks--;
    send_buffer->sealed_bytes -= block->bulks.size;

    send_buffer->totals[BLOCKQ_TOTAL_CONFIRMED] += block->count;
    send_buffer->totals[BLOCKQ_TOTAL_BLOCKS]++;
    send_buffer->totals[BLOCKQ_TOTAL_BYTES] += block->bytes;
    send_buffer->totals[BLOCKQ_TOTAL_DUPLICATES] += is_duplicate ? block->count : 0;

    /* A halved block would otherwise lengthen the free list each time. */
    block->next = NULL;
    if (block->is_half) {
        free_blocks(block);
    } else {
        buffer_reset(&block->bulks, KEPT_BYTES_MAX);
        *block = (struct block){.next = send_buffer->free_list, .bulks = block->bulks};
        send_buffer->free_list = block;
    }

    pthread_cond_signal(&send_buffer->changed);
    pthread_mutex_unlock(&send_buffer->lock);
}

void send_buffer_fail(struct send_buffer *send_buffer, const struct failure *failure,
                      size_t in_doubt)
{
    pthread_mutex_lock(&send_buffer->lock);
    assert(failure->status != BLOCKQ_OK && in_doubt <= send_buffer->sealed_blocks);
    send_buffer->failure = *failure;
    seal(send_buffer);

    const struct block *block = send_buffer->oldest;
    for (size_t i = 0; i < in_doubt; i++) {
        send_buffer->totals[BLOCKQ_TOTAL_IN_DOUBT] += block->count;
        block = block->next;
    }
    send_buffer->in_doubt = (struct record_cursor){.block = send_buffer->oldest, .end = block};
    send_buffer->unsent = (struct record_cursor){.block = block};
    pthread_cond_signal(&send_buffer->changed);
    pthread_mutex_unlock(&send_buffer->lock);
}
