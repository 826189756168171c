#include "client/producer/outbox.h"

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

bool outbox_init(struct outbox *outbox)
{
    pthread_mutex_init(&outbox->lock, NULL);
    pthread_cond_init(&outbox->changed, NULL);
    return wakeup_open(&outbox->wakeup);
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

void outbox_free(struct outbox *outbox)
{
    free_blocks(outbox->free_list);
    free_blocks(outbox->oldest);
    free_blocks(outbox->filling);
    wakeup_close(&outbox->wakeup);
    pthread_cond_destroy(&outbox->changed);
    pthread_mutex_destroy(&outbox->lock);
}

static void seal(struct outbox *outbox)
{
    struct block *block = outbox->filling;
    if (block == NULL) {
        return;
    }
    if (outbox->oldest == NULL) {
        outbox->oldest = block;
    } else {
        outbox->newest->next = block;
    }
    outbox->newest = block;
    outbox->filling = NULL;
    outbox->sealed_blocks++;
    outbox->sealed_bytes += block->bulks.size;
    wakeup_signal(&outbox->wakeup);
}

static bool is_full(const struct outbox *outbox)
{
    return outbox->filling == NULL &&
           (outbox->sealed_blocks >= HELD_BLOCKS_MAX || outbox->sealed_bytes >= HELD_BYTES_MAX);
}

static bool has_sealed_blocks(const struct outbox *outbox)
{
    return outbox->oldest != NULL;
}

/* After a stop it waits for the thread's failure, so that the totals are final. */
static blockq_status wait_while(struct outbox *outbox, bool (*condition)(const struct outbox *),
                                struct failure *failure)
{
    while (outbox->failure.status == BLOCKQ_OK && (condition(outbox) || outbox->is_stopped)) {
        pthread_cond_wait(&outbox->changed, &outbox->lock);
    }
    if (outbox->failure.status != BLOCKQ_OK) {
        *failure = outbox->failure;
    }
    return outbox->failure.status;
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

static size_t records_max(const struct outbox *outbox)
{
    if (outbox->packing.block_records > 0) {
        return outbox->packing.block_records;
    }
    uint64_t grown = outbox->totals[BLOCKQ_TOTAL_ADDED] / GROWTH_DIVISOR;
    return larger(1, smaller(grown, GROWN_RECORDS_MAX));
}

static bool begin_block(struct outbox *outbox, struct slice record)
{
    if (outbox->free_list == NULL) {
        outbox->free_list = calloc(1, sizeof *outbox->free_list);
    }
    struct block *block = outbox->free_list;
    if (block == NULL || !append_record(block, record)) {
        return false;
    }
    outbox->free_list = block->next;
    block->next = NULL;
    block->first = outbox->totals[BLOCKQ_TOTAL_ADDED];

    outbox->filling = block;
    outbox->filling_records_max = records_max(outbox);
    outbox->seal_ms = deadline_after(clock_uptime_ms(), outbox->packing.linger_ms);
    wakeup_signal(&outbox->wakeup);
    return true;
}

static blockq_status add(struct outbox *outbox, struct slice record, struct failure *failure)
{
    size_t bytes_max = outbox->packing.block_bytes;
    if (outbox->filling != NULL && outbox->filling->bytes + record.size > bytes_max) {
        seal(outbox);
    }
    if (wait_while(outbox, is_full, failure) != BLOCKQ_OK) {
        return failure->status;
    }

    bool added = outbox->filling == NULL ? begin_block(outbox, record)
                                         : append_record(outbox->filling, record);
    if (!added) {
        return failure_no_memory(failure);
    }
    outbox->totals[BLOCKQ_TOTAL_ADDED]++;
    if (outbox->filling->count == outbox->filling_records_max ||
        outbox->filling->bytes >= bytes_max) {
        seal(outbox);
    }
    return BLOCKQ_OK;
}

blockq_status outbox_add(struct outbox *outbox, struct slice record, struct failure *failure)
{
    pthread_mutex_lock(&outbox->lock);
    blockq_status status = add(outbox, record, failure);
    pthread_mutex_unlock(&outbox->lock);
    return status;
}

blockq_status outbox_flush(struct outbox *outbox, struct failure *failure)
{
    pthread_mutex_lock(&outbox->lock);
    seal(outbox);
    blockq_status status = wait_while(outbox, has_sealed_blocks, failure);
    pthread_mutex_unlock(&outbox->lock);
    return status;
}

uint64_t outbox_total(struct outbox *outbox, blockq_producer_total total)
{
    pthread_mutex_lock(&outbox->lock);
    uint64_t count = (size_t)total < TOTALS ? outbox->totals[total] : 0;
    pthread_mutex_unlock(&outbox->lock);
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

const char *outbox_take(struct outbox *outbox, struct record_cursor *record_cursor, size_t *size)
{
    struct slice record = {0};
    pthread_mutex_lock(&outbox->lock);
    const struct block *block = record_cursor->block;
    if (block != record_cursor->end) {
        record = take_record(block, &record_cursor->offset);
        if (record_cursor->offset == block->bulks.size) {
            record_cursor->block = block->next;
            record_cursor->offset = 0;
        }
    }
    pthread_mutex_unlock(&outbox->lock);
    if (size != NULL) {
        *size = record.size;
    }
    return record.data;
}

void outbox_stop(struct outbox *outbox)
{
    outbox->is_stopped = true;
    wakeup_signal(&outbox->wakeup);
}

uint64_t outbox_end_linger(struct outbox *outbox)
{
    pthread_mutex_lock(&outbox->lock);
    if (clock_uptime_ms() >= outbox->seal_ms) {
        seal(outbox);
    }
    uint64_t due_ms = outbox->filling == NULL ? DEADLINE_NEVER : outbox->seal_ms;
    pthread_mutex_unlock(&outbox->lock);
    return due_ms;
}

struct block *outbox_next(struct outbox *outbox, const struct block *block)
{
    pthread_mutex_lock(&outbox->lock);
    struct block *next = block == NULL ? outbox->oldest : block->next;
    pthread_mutex_unlock(&outbox->lock);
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

bool outbox_halve_oldest(struct outbox *outbox)
{
    struct block *block = outbox_next(outbox, NULL);
    struct block *half = block->count > 1 ? copy_second_half(block) : NULL;
    if (half == NULL) {
        return false;
    }

    pthread_mutex_lock(&outbox->lock);
    buffer_truncate(&block->bulks, block->bulks.size - half->bulks.size);
    buffer_shrink(&block->bulks);
    block->count -= half->count;
    block->bytes -= half->bytes;
    half->next = block->next;
    block->next = half;
    if (outbox->newest == block) {
        outbox->newest = half;
    }
    outbox->sealed_blocks++;
    pthread_mutex_unlock(&outbox->lock);
    return true;
}

void outbox_count_full_wait(struct outbox *outbox)
{
    pthread_mutex_lock(&outbox->lock);
    outbox->totals[BLOCKQ_TOTAL_FULL_WAITS]++;
    pthread_mutex_unlock(&outbox->lock);
}

void outbox_confirm(struct outbox *outbox, bool is_duplicate)
{
    pthread_mutex_lock(&outbox->lock);
    struct block *block = outbox->oldest;
    assert(block != NULL && outbox->sealed_bytes >= block->bulks.size);
    outbox->oldest = block->next;
    outbox->sealed_blocks--;
    outbox->sealed_bytes -= block->bulks.size;

    outbox->totals[BLOCKQ_TOTAL_CONFIRMED] += block->count;
    outbox->totals[BLOCKQ_TOTAL_BLOCKS]++;
    outbox->totals[BLOCKQ_TOTAL_BYTES] += block->bytes;
    outbox->totals[BLOCKQ_TOTAL_DUPLICATES] += is_duplicate ? block->count : 0;

    /* A halved block would otherwise lengthen the free list each time. */
    block->next = NULL;
    if (block->is_half) {
        free_blocks(block);
    } else {
        buffer_reset(&block->bulks, KEPT_BYTES_MAX);
        *block = (struct block){.next = outbox->free_list, .bulks = block->bulks};
        outbox->free_list = block;
    }

    pthread_cond_signal(&outbox->changed);
    pthread_mutex_unlock(&outbox->lock);
}

void outbox_fail(struct outbox *outbox, const struct failure *failure, size_t in_doubt)
{
    pthread_mutex_lock(&outbox->lock);
    assert(failure->status != BLOCKQ_OK && in_doubt <= outbox->sealed_blocks);
    outbox->failure = *failure;
    seal(outbox);

    const struct block *block = outbox->oldest;
    for (size_t i = 0; i < in_doubt; i++) {
        outbox->totals[BLOCKQ_TOTAL_IN_DOUBT] += block->count;
        block = block->next;
    }
    outbox->in_doubt = (struct record_cursor){.block = outbox->oldest, .end = block};
    outbox->unsent = (struct record_cursor){.block = block};
    pthread_cond_signal(&outbox->changed);
    pthread_mutex_unlock(&outbox->lock);
}
