/*
 * A producer's unconfirmed records, packed into batches. The caller's thread puts records in, and
 * the background thread takes batches out. All functions but init and free take the lock
 * themselves.
 *
 * A batch is filling until it is full, has lingered, or is flushed. It is then sealed until the
 * broker confirms it, and its memory goes to the free list. Only the thread changes a sealed batch,
 * and so reads it unlocked.
 */
#ifndef CLIENT_PRODUCER_SEND_BUFFER_H
#define CLIENT_PRODUCER_SEND_BUFFER_H

#include <stdatomic.h>

#include "client/handle/waiting.h"
#include "client/producer/batch.h"

#define TOTALS (BLOCKQ_TOTAL_FULL_WAITS + 1)

/* Records that a failed producer has yet to hand back. */
struct record_cursor {
    struct batch_cursor next;
    const struct batch *end; /* the first batch that is not among them, or NULL */
};

struct packing {
    size_t block_bytes;
    size_t block_records; /* 0 lets blocks grow with the input */
    uint64_t linger_ms;
    size_t buffer_bytes; /* no batch is begun while the sealed ones have this many */
};

struct send_buffer {
    struct packing packing; /* set before the first record */
    struct wakeup wakeup;   /* for the thread */
    atomic_bool is_stopped;

    pthread_mutex_t lock;
    pthread_cond_t changed; /* for the caller */
    struct batch *filling;
    size_t filling_records_max; /* in each of its blocks */
    uint64_t seal_ms;
    bool knows_order;
    bool is_strict;       /* the queue's order */
    struct batch *oldest; /* of the sealed batches */
    struct batch *newest;
    size_t sealed_batches;
    size_t sealed_bytes;
    struct batch *free_list;
    uint64_t totals[TOTALS];
    struct failure failure; /* final, unless it is OK */
    struct record_cursor in_doubt;
    struct record_cursor unsent;
};

/* Takes a zeroed struct. It must be freed even if this fails. */
bool send_buffer_init(struct send_buffer *send_buffer);
void send_buffer_free(struct send_buffer *send_buffer);

/* For the caller. The first two wait for the thread, which must be running. */
blockq_status send_buffer_add(struct send_buffer *send_buffer, const struct envelope *record,
                              struct failure *failure);
blockq_status send_buffer_flush(struct send_buffer *send_buffer, struct failure *failure);
uint64_t send_buffer_total(struct send_buffer *send_buffer, blockq_producer_total total);

/* After the failure, the next of its `in_doubt` or `unsent` records, or else false. */
bool send_buffer_take(struct send_buffer *send_buffer, struct record_cursor *record_cursor,
                      struct envelope *record);

/* Tells the thread to give up. It takes no lock, and is safe in a signal handler. */
void send_buffer_stop(struct send_buffer *send_buffer);

/* Until the thread has said this, no batch gets a second block. */
void send_buffer_set_order(struct send_buffer *send_buffer, bool is_strict);

/* Seals the filling batch if it has lingered long enough, and returns when to ask again. */
uint64_t send_buffer_end_linger(struct send_buffer *send_buffer);

/* The sealed batch after `batch`, or after NULL the oldest. NULL if there is none. */
struct batch *send_buffer_next(struct send_buffer *send_buffer, const struct batch *batch);

/* Makes two batches of the oldest, which must not be under way. False if it cannot. */
bool send_buffer_halve_oldest(struct send_buffer *send_buffer);

void send_buffer_count_full_wait(struct send_buffer *send_buffer);

/* Counts the oldest batch as stored, and takes it away. */
void send_buffer_confirm(struct send_buffer *send_buffer, size_t duplicates);

/* Ends the producer. The first `in_doubt` of its batches may be stored. */
void send_buffer_fail(struct send_buffer *send_buffer, const struct failure *failure,
                      size_t in_doubt);

#endif
