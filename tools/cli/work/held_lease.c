#include "tools/cli/work/held_lease.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>

/* Extending after a third of the TTL leaves time for a slow attempt. */
#define EXTENSIONS_PER_TTL 3

static bool is_delivered(const struct held_lease *held, size_t index)
{
    return blockq_lease_record(held->lease, index, NULL) != NULL;
}

static void count_records(struct held_lease *held)
{
    for (size_t index = 0; index < blockq_lease_count(held->lease); index++) {
        size_t size = 0;
        if (blockq_lease_record(held->lease, index, &size) != NULL) {
            held->size += size;
            held->unstarted++;
        }
    }
    held->unfinished = held->unstarted;
}

bool held_leases_add(struct held_leases *leases, blockq_lease *lease,
                     const struct queue_settings *settings, uint64_t now_ms)
{
    assert(leases->count < HELD_LEASES_MAX);
    struct held_lease *held = lease == NULL ? NULL : malloc(sizeof *held);
    if (held == NULL) {
        blockq_lease_free(lease);
        return false;
    }

    uint64_t deliveries = blockq_lease_deliveries(lease);
    uint64_t ttl_ms = blockq_lease_ttl_ms(lease);
    bool limited = settings->max_deliveries != 0;
    *held = (struct held_lease){
        .lease = lease,
        .strict = settings->strict,
        .is_last = limited && deliveries >= settings->max_deliveries,
        .runs_alone = limited && deliveries > settings->max_deliveries,
        .leased_at_ms = now_ms,
        .extend_at_ms = now_ms + ttl_ms / EXTENSIONS_PER_TTL,
        .expires_at_ms = now_ms + ttl_ms,
    };
    count_records(held);
    leases->items[leases->count++] = held;
    return true;
}

static void held_lease_free(struct held_lease *held)
{
    blockq_lease_free(held->lease);
    buffer_free(&held->acks);
    buffer_free(&held->dead_letters);
    free(held);
}

void held_leases_sweep(struct held_leases *leases)
{
    size_t kept = 0;
    for (size_t i = 0; i < leases->count; i++) {
        struct held_lease *held = leases->items[i];
        if (held->ended && held->running == 0 && held->requests == 0) {
            held_lease_free(held);
        } else {
            leases->items[kept++] = held;
        }
    }
    leases->count = kept;
}

void held_leases_free(struct held_leases *leases)
{
    for (size_t i = 0; i < leases->count; i++) {
        held_lease_free(leases->items[i]);
    }
    leases->count = 0;
}

void held_leases_halt(struct held_leases *leases)
{
    for (size_t i = 0; i < leases->count; i++) {
        leases->items[i]->halted = true;
    }
}

uint64_t held_lease_ttl_ms(const struct held_lease *held)
{
    return larger(blockq_lease_ttl_ms(held->lease), LEASE_TTL_MS_MIN);
}

void held_lease_renew(struct held_lease *held, uint64_t from_ms)
{
    held->extend_at_ms = from_ms + held_lease_ttl_ms(held) / EXTENSIONS_PER_TTL;
    held->expires_at_ms = from_ms + held_lease_ttl_ms(held);
}

bool held_lease_is_overdue(const struct held_lease *held, uint64_t now_ms)
{
    return !held->ended && now_ms >= held->expires_at_ms;
}

bool held_lease_has_work(const struct held_lease *held)
{
    return held->unstarted > 0 && !held->halted && !held->ended;
}

size_t held_lease_ack_count(const struct held_lease *held)
{
    return held->acks.size / sizeof(size_t);
}

size_t held_lease_dead_letter_count(const struct held_lease *held)
{
    return held->dead_letters.size / sizeof(struct dead_letter);
}

struct job held_lease_take_job(struct held_lease *held, bool whole_block)
{
    assert(held_lease_has_work(held));
    size_t first = held->next_index;
    while (!is_delivered(held, first)) {
        first++;
    }

    struct job job = {
        .held = held,
        .first = first,
        .end = whole_block ? blockq_lease_count(held->lease) : first + 1,
        .count = whole_block ? held->unstarted : 1,
    };
    held->next_index = job.end;
    held->unstarted -= job.count;
    held->running += job.count;
    return job;
}

void held_lease_keep_failed(struct held_lease *held, size_t count, const char *reason)
{
    if (held->failed == 0) {
        snprintf(held->reason, sizeof held->reason, "%s", reason);
    }
    held->failed += count;
    held->halted |= held->strict;
}

static struct held_lease *end_job(const struct job *job)
{
    assert(job->held->running >= job->count);
    job->held->running -= job->count;
    return job->held;
}

/* If memory runs out, the record stays unfinished, and is released with its block. */
void job_succeed(const struct job *job)
{
    struct held_lease *held = end_job(job);
    for (size_t index = job->first; index < job->end; index++) {
        if (is_delivered(held, index)) {
            buffer_append(&held->acks, &index, sizeof index);
        }
    }
}

/*
 * A nack has one reason for the whole block, and on the last delivery it would also dead-letter the
 * records that never ran. So on that delivery each failed record is dead-lettered by itself.
 */
void job_fail(const struct job *job, const char *reason)
{
    struct held_lease *held = end_job(job);
    if (held->is_last && job->count == 1) {
        struct dead_letter letter = {.index = job->first};
        snprintf(letter.reason, sizeof letter.reason, "%s", reason);
        buffer_append(&held->dead_letters, &letter, sizeof letter);
        if (!held->dead_letters.failed) {
            return;
        }
    }
    held_lease_keep_failed(held, job->count, reason);
}

void job_abandon(const struct job *job)
{
    end_job(job)->halted = true;
}
