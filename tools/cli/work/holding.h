/*
 * The blocks that this pool holds: which records have run, and what the broker has yet to hear.
 * This is book-keeping only; the pool runs the records, and the settler talks to the broker.
 */
#ifndef TOOLS_CLI_WORK_HOLDING_H
#define TOOLS_CLI_WORK_HOLDING_H

#include "client/blockq.h"
#include "common/bounds.h"
#include "common/buffer.h"
#include "tools/cli/work/plan.h"

#define HOLDINGS_MAX ((size_t)2 * JOBS_MAX)

/* The queue's settings when the block was leased. */
struct queue_rules {
    bool strict;
    bool paused;
    uint64_t max_deliveries; /* 0 if nothing is ever dead-lettered */
};

/* The records of one run of the command: all from `first` up to `end` that are in the delivery. */
struct task {
    struct holding *holding;
    size_t first;
    size_t end;
    size_t count;
};

struct dead_letter {
    size_t index;
    char reason[REASON_BYTES_MAX + 1];
};

struct holding {
    blockq_lease *lease;
    size_t size; /* of its records, in bytes */
    bool strict;
    bool is_last; /* a record that fails now is not delivered again */
    bool alone;   /* it is suspected of killing its worker, so nothing may run beside it */

    uint64_t leased_at_ms;
    uint64_t extend_at_ms;
    uint64_t expires_at_ms;

    /* Counts of records. */
    size_t unstarted;
    size_t running;
    size_t failed;     /* they go back with the block */
    size_t unfinished; /* as the broker sees it */

    size_t next_index; /* 0 until a record has started */
    bool halted;       /* no further record starts, and the rest goes back */
    bool over;         /* the lease is finished, given back or lost */

    struct buffer acks;                /* of size_t: done, and not yet confirmed by the broker */
    struct buffer dead_letters;        /* of struct dead_letter: likewise */
    char reason[REASON_BYTES_MAX + 1]; /* of the first record counted in `failed` */
    size_t calls;                      /* requests about it that are under way */
};

/* In the order of leasing. */
struct holdings {
    struct holding *items[HOLDINGS_MAX];
    size_t count;
};

/* Takes the lease, which may be NULL. False if memory ran out. There must be room. */
bool holdings_add(struct holdings *holdings, blockq_lease *lease, const struct queue_rules *rules,
                  uint64_t now_ms);

/* Frees those that are over, once nothing refers to them. */
void holdings_sweep(struct holdings *holdings);

void holdings_free(struct holdings *holdings);

void holdings_halt(struct holdings *holdings);

/* Notes that the broker has renewed the lease, at `from_ms` or later. */
void holding_renew(struct holding *holding, uint64_t from_ms);

uint64_t holding_ttl_ms(const struct holding *holding);

/* Whether the lease may have passed to someone else by now. */
bool holding_is_overdue(const struct holding *holding, uint64_t now_ms);

/* Whether a record is waiting to be started, now or later. */
bool holding_has_work(const struct holding *holding);

size_t holding_ack_count(const struct holding *holding);
size_t holding_dead_letter_count(const struct holding *holding);

/* Takes the next record, or all of them. The holding must have work. */
struct task holding_take(struct holding *holding, bool whole_block);

/* Counts records that go back with the block for another try. */
void holding_keep_failed(struct holding *holding, size_t count, const char *reason);

/* Each task ends with exactly one of these. */
void task_succeed(const struct task *task);
void task_fail(const struct task *task, const char *reason);
void task_abandon(const struct task *task);

#endif
