/*
 * A producer's unconfirmed records, packed into blocks. The caller's thread puts records in, and
 * the background thread takes blocks out. All functions but init and free take the lock themselves.
 *
 * A block is filling until it is full, has lingered, or is flushed. It is then sealed until the
 * broker confirms it, and its memory goes to the free list.
 */
#ifndef CLIENT_PRODUCER_SEND_BUFFER_H
#define CLIENT_PRODUCER_SEND_BUFFER_H

#include <stdatomic.h>

#include "client/handle/waiting.h"
#include "common/buffer.h"

#define TOTALS (BLOCKQ_TOTAL_FULL_WAITS + 1)

/* Once a block is sealed, only the thread changes its records, and so reads them unlocked. */
struct block {
    struct block *next;
    struct buffer bulks; /* the records, as they go on the wire */
    uint64_t first;      /* how many records were added before it */
    size_t count;
    size_t bytes;
    bool is_half; /* it was split off another */
};

/* Records that a failed producer has yet to hand back. */
struct record_cursor {
    const struct block *block;
    size_t offset;           /* in its bulks */
    const struct block *end; /* the first block that is not among them, or NULL */
};

struct packing {
    size_t block_bytes;
    size_t block_records; /* 0 lets blocks grow with the input */
    uint64_t linger_ms;
};

struct send_buffer {
    struct packing packing; /* set before the first record */
    struct wakeup wakeup;   /* for the thread */
    atomic_bool is_stopped;

    pthread_mutex_t lock;
    pthread_cond_t changed; /* for the caller */
    struct block *filling;
    size_t filling_records_max;
    uint64_t seal_ms;
    struct block *oldest; /* of the sealed blocks */
    struct block *newest;
    size_t sealed_blocks;
    size_t sealed_bytes;
    struct block *free_list;
    uint64_t totals[TOTALS];
    struct failure failure; /* final, unless it is OK */
    struct record_cursor in_doubt;
    struct record_cursor unsent;
};

/* Takes a zeroed struct. It must be freed even if this fails. */
bool send_buffer_init(struct send_buffer *send_buffer);
void send_buffer_free(struct send_buffer *send_buffer);

/* For the caller. The first two wait for the thread, which must be running. */
blockq_status send_buffer_add(struct send_buffer *send_buffer, struct slice record,
                              struct failure *failure);
blockq_status send_buffer_flush(struct send_buffer *send_buffer, struct failure *failure);
uint64_t send_buffer_total(struct send_buffer *send_buffer, blockq_producer_total total);

/* After the failure, the next of its `in_doubt` or `unsent` records, or else NULL. */
const char *send_buffer_take(struct send_buffer *send_buffer, struct record_cursor *record_cursor,
                             size_t *size);

/* Tells the thread to give up. It takes no lock, and is safe in a signal handler. */
void send_buffer_stop(struct send_buffer *send_buffer);

/* Seals the filling block if it has lingered long enough, and returns when to ask again. */
uint64_t send_buffer_end_linger(struct send_buffer *send_buffer);

/* The sealed block after `block`, or after NULL the oldest. NULL if there is none. */
struct block *send_buffer_next(struct send_buffer *send_buffer, const struct block *block);

/* Makes two blocks of the oldest, which must not be under way. False if it cannot. */
bool send_buffer_halve_oldest(struct send_buffer *send_buffer);

void send_buffer_count_full_wait(struct send_buffer *send_buffer);

/* Counts the oldest block as stored, and takes it away. */
void send_buffer_confirm(struct send_buffer *send_buffer, bool is_duplicate);

/* Ends the producer. The first `in_doubt` of its blocks may be stored. */
void send_buffer_fail(struct send_buffer *send_buffer, const struct failure *failure,
                      size_t in_doubt);

#endif
