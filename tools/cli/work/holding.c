#include "tools/cli/work/holding.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

/* Extending at a third of the lease leaves time for an attempt to be slow. */
#define EXTENSIONS_PER_TTL 3

static bool is_delivered(const struct holding *holding, size_t index)
{
    return blockq_lease_record(holding->lease, index, NULL) != NULL;
}

static void measure(struct holding *holding)
{
    for (size_t index = 0; index < blockq_lease_count(holding->lease); index++) {
        size_t size = 0;
        if (blockq_lease_record(holding->lease, index, &size) != NULL) {
            holding->size += size;
            holding->unstarted++;
        }
    }
    holding->unfinished = holding->unstarted;
}

bool holdings_add(struct holdings *holdings, blockq_lease *lease, const struct queue_rules *rules,
                  uint64_t now_ms)
{
    assert(holdings->count < HOLDINGS_MAX);
    struct holding *holding = lease == NULL ? NULL : malloc(sizeof *holding);
    if (holding == NULL) {
        blockq_lease_free(lease);
        return false;
    }

    uint64_t deliveries = blockq_lease_deliveries(lease);
    uint64_t ttl_ms = blockq_lease_ttl_ms(lease);
    bool limited = rules->max_deliveries != 0;
    *holding = (struct holding){
        .lease = lease,
        .strict = rules->strict,
        .is_last = limited && deliveries >= rules->max_deliveries,
        .alone = limited && deliveries > rules->max_deliveries,
        .leased_at_ms = now_ms,
        .extend_at_ms = now_ms + ttl_ms / EXTENSIONS_PER_TTL,
        .expires_at_ms = now_ms + ttl_ms,
    };
    measure(holding);
    holdings->items[holdings->count++] = holding;
    return true;
}

static void free_holding(struct holding *holding)
{
    blockq_lease_free(holding->lease);
    buffer_free(&holding->acks);
    buffer_free(&holding->dead_letters);
    free(holding);
}

void holdings_sweep(struct holdings *holdings)
{
    size_t kept = 0;
    for (size_t i = 0; i < holdings->count; i++) {
        struct holding *holding = holdings->items[i];
        if (holding->over && holding->running == 0 && holding->calls == 0) {
            free_holding(holding);
        } else {
            holdings->items[kept++] = holding;
        }
    }
    holdings->count = kept;
}

void holdings_free(struct holdings *holdings)
{
    for (size_t i = 0; i < holdings->count; i++) {
        free_holding(holdings->items[i]);
    }
    holdings->count = 0;
}

void holdings_halt(struct holdings *holdings)
{
    for (size_t i = 0; i < holdings->count; i++) {
        holdings->items[i]->halted = true;
    }
}

uint64_t holding_ttl_ms(const struct holding *holding)
{
    return larger(blockq_lease_ttl_ms(holding->lease), LEASE_TTL_MS_MIN);
}

void holding_renew(struct holding *holding, uint64_t from_ms)
{
    holding->extend_at_ms = from_ms + holding_ttl_ms(holding) / EXTENSIONS_PER_TTL;
    holding->expires_at_ms = from_ms + holding_ttl_ms(holding);
}

bool holding_is_overdue(const struct holding *holding, uint64_t now_ms)
{
    return !holding->over && now_ms >= holding->expires_at_ms;
}

bool holding_has_work(const struct holding *holding)
{
    return holding->unstarted > 0 && !holding->halted && !holding->over;
}

size_t holding_ack_count(const struct holding *holding)
{
    return holding->acks.size / sizeof(size_t);
}

size_t holding_dead_letter_count(const struct holding *holding)
{
    return holding->dead_letters.size / sizeof(struct dead_letter);
}

struct task holding_take(struct holding *holding, bool whole_block)
{
    assert(holding_has_work(holding));
    size_t first = holding->next_index;
    while (!is_delivered(holding, first)) {
        first++;
    }

    struct task task = {
        .holding = holding,
        .first = first,
        .end = whole_block ? blockq_lease_count(holding->lease) : first + 1,
        .count = whole_block ? holding->unstarted : 1,
    };
    holding->next_index = task.end;
    holding->unstarted -= task.count;
    holding->running += task.count;
    return task;
}

void holding_keep_failed(struct holding *holding, size_t count, const char *reason)
{
    if (holding->failed == 0) {
        snprintf(holding->reason, sizeof holding->reason, "%s", reason);
    }
    holding->failed += count;
    holding->halted |= holding->strict;
}

/* A record that there is no memory to note stays unfinished, and is released with its block. */
void task_succeed(const struct task *task)
{
    struct holding *holding = task->holding;
    holding->running -= task->count;
    for (size_t index = task->first; index < task->end; index++) {
        if (is_delivered(holding, index)) {
            buffer_append(&holding->acks, &index, sizeof index);
        }
    }
}

/*
 * A nack has one reason for the whole block, and on the last delivery it would take records that
 * never ran along to the dead-letter queue. So there, each failed record goes by itself.
 */
void task_fail(const struct task *task, const char *reason)
{
    struct holding *holding = task->holding;
    holding->running -= task->count;
    if (holding->is_last && task->count == 1) {
        struct dead_letter letter = {.index = task->first};
        snprintf(letter.reason, sizeof letter.reason, "%s", reason);
        buffer_append(&holding->dead_letters, &letter, sizeof letter);
        if (!holding->dead_letters.failed) {
            return;
        }
    }
    holding_keep_failed(holding, task->count, reason);
}

void task_abandon(const struct task *task)
{
    task->holding->running -= task->count;
    task->holding->halted = true;
}
