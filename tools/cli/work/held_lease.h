/*
 * The leases that this pool holds, and the state of their records. This module does no I/O: the
 * pool runs the records, and the acker reports them to the broker.
 *
 *   unstarted -> running -+-> in `acks`           its job succeeded
 *                         +-> in `dead_letters`   it failed on its last delivery
 *                         +-> failed              it failed, and will be delivered again
 *                         +-> abandoned           its job was stopped, or could not start
 *
 * A record in `acks` or `dead_letters` is finished once the broker confirms it. When nothing is
 * left to run or to report, the acker gives back the unfinished records with a nack or a release.
 *
 * A lease is active, then perhaps `halted`, and at last `ended`. It is freed when no job and no
 * request refers to it any more.
 */
#ifndef TOOLS_CLI_WORK_HELD_LEASE_H
#define TOOLS_CLI_WORK_HELD_LEASE_H

#include "common/bounds.h"
#include "common/buffer.h"
#include "tools/cli/work/work.h"

#define HELD_LEASES_MAX ((size_t)2 * JOBS_MAX)

/* The queue's settings when a block was leased. */
struct queue_settings {
    bool strict;
    bool paused;
    uint64_t max_deliveries; /* 0 if nothing is ever dead-lettered */
};

struct dead_letter {
    size_t index;
    char reason[REASON_BYTES_MAX + 1];
};

struct held_lease {
    blockq_lease *lease;
    size_t size; /* of its records, in bytes */
    bool strict;
    bool is_last;    /* a record that fails now is not delivered again */
    bool runs_alone; /* it may have crashed earlier workers, so nothing else may run meanwhile */

    uint64_t leased_at_ms;
    uint64_t extend_at_ms; /* when the next heartbeat is due */
    uint64_t expires_at_ms;

    /* Counts of records. */
    size_t unstarted;
    size_t running;
    size_t failed;
    size_t unfinished; /* as the broker sees it */

    size_t next_index; /* 0 until a record has started */
    bool halted;       /* no further record starts, and the rest will be given back */
    bool ended;        /* the lease is finished, given back or lost */

    struct buffer acks;                /* of size_t, the records' indexes */
    struct buffer dead_letters;        /* of struct dead_letter */
    char reason[REASON_BYTES_MAX + 1]; /* of the first record counted in `failed` */
    size_t requests;                   /* about this lease, sent and not yet answered */
};

/* Oldest first. */
struct held_leases {
    struct held_lease *items[HELD_LEASES_MAX];
    size_t count;
};

/* One run of the command, on the records from `first` up to `end` that are in the delivery. */
struct job {
    struct held_lease *held;
    size_t first;
    size_t end;
    size_t count;
};

/* Takes the lease, which may be NULL. False if memory ran out. There must be room. */
bool held_leases_add(struct held_leases *leases, blockq_lease *lease,
                     const struct queue_settings *settings, uint64_t now_ms);

/* Frees those that have ended, once nothing refers to them. */
void held_leases_sweep(struct held_leases *leases);

void held_leases_free(struct held_leases *leases);
void held_leases_halt(struct held_leases *leases);

/* Notes that the broker has extended the lease, at `from_ms` or later. */
void held_lease_renew(struct held_lease *held, uint64_t from_ms);

uint64_t held_lease_ttl_ms(const struct held_lease *held);

/* Whether the lease may have expired, and its block gone to another worker. */
bool held_lease_is_overdue(const struct held_lease *held, uint64_t now_ms);

/* Whether a record is waiting to be started, now or later. */
bool held_lease_has_work(const struct held_lease *held);

size_t held_lease_ack_count(const struct held_lease *held);
size_t held_lease_dead_letter_count(const struct held_lease *held);

/* Takes the next record, or all of them. The lease must have work. */
struct job held_lease_take_job(struct held_lease *held, bool whole_block);

/* Counts records as failed. They go back with the block, for another delivery. */
void held_lease_keep_failed(struct held_lease *held, size_t count, const char *reason);

/* Each job ends with exactly one of these. */
void job_succeed(const struct job *job);
void job_fail(const struct job *job, const char *reason);
void job_abandon(const struct job *job);

#endif
