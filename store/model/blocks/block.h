/*
 * A block's place in a version, and its states:
 *
 *             push             lease              ack of its last record
 *     (new) -------> READY ------------> LEASED --------------------------> (removed)
 *       |            ^   ^               |  |  |
 *       |            |   +---------------+  |  +---> (dead letter), or PARKED if it cannot go there
 *       |            |    release, expiry   |        a nack or expiry of its last delivery
 *       +-------> DELAYED <-----------------+
 *     with a delay           nack, with a back-off
 *
 * If the last delivery of several records expires, the block is READY again and gives them out one
 * at a time, so that only the record at fault becomes a dead letter.
 *
 * A READY block has a row in the ready index, where a lease finds it. A LEASED or DELAYED one has a
 * row in the due index, where maintenance finds it when its time has come (queue_expire). A block
 * that is damaged is PARKED too, and stays so until an operator moves or deletes it. A removed
 * block is kept as a "past" block for as long as a zone or a pin needs it.
 *
 * These functions keep the block's row, both indexes and the version's counts in step. The caller
 * saves the version.
 */
#ifndef STORE_MODEL_BLOCKS_BLOCK_H
#define STORE_MODEL_BLOCKS_BLOCK_H

#include "store/engine/engine.h"
#include "store/model/bodies/body.h"
#include "store/model/files/version.h"
#include "store/model/rows/layout.h"

#define HOLDER_TEXT_BYTES_MAX 64

struct holder_text {
    size_t size;
    char bytes[HOLDER_TEXT_BYTES_MAX];
};

/* Who took a lease. It is for operators to read, and gives no right. */
struct holder {
    struct holder_text login;
    struct holder_text client;
    struct holder_text peer;
};

/* The latest delivery of a block, for as long as its token works. */
struct lease {
    uint64_t time; /* when it was given; 0 if there is none */
    uint64_t ttl_ms;
    bool drain;
    bool single; /* it covers only the record at `index` */
    uint64_t index;
    struct holder holder;
};

/* The block that a dead letter was. */
struct source {
    uint64_t version_id; /* 0 if there is none */
    uint64_t block;
    uint64_t deliveries;
};

struct block {
    uint64_t id;
    uint64_t time;
    uint64_t entered_us; /* the same, on the steady clock */
    bool out_of_order;   /* written below the next id, so it can be younger than later blocks */
    struct body body;
    uint64_t records_left;
    uint64_t bytes_left;

    enum block_state state;
    uint64_t due_us; /* on the steady clock, when leased or delayed */
    uint64_t deliveries;
    struct lease lease;
    bool one_at_a_time; /* its last delivery ran out, so its records now go one at a time */
    bool has_note;
    bool acked;           /* some of its records were */
    struct source source; /* only where there was no room for the origin in its note */

    bool is_damaged; /* its row is damaged: only the id is known, and it shows as parked */
};

void block_code(struct codec *codec, void *subject);

bool block_load(struct change *change, const struct version *version, uint64_t id,
                struct block *block);

/* The first block with this id or a higher. */
bool block_seek(struct change *change, const struct version *version, uint64_t from,
                struct block *block);

/* The first ready block. On the way it parks any whose row is damaged, and saves the version. */
bool block_seek_ready(struct change *change, struct version *version, struct block *block);

/* A ready, unfinished block that holds this body, for block_insert. */
struct block block_new(uint64_t id, struct body body);

/* Adds the block under the id that it has. The version takes over the reference to its body. */
void block_insert(struct change *change, struct version *version, struct block *block);

/* Counts and indexes a block whose row is there. */
void block_index(struct change *change, struct version *version, const struct block *block);

/* Where the due index has a leased or delayed block, in either format. */
struct key block_due_key(struct change *change, const struct version *version,
                         const struct block *block);

void counts_add_block(struct counts *counts, const struct block *block);

/* Writes the row, after a change to anything but the state and the due time. */
void block_save(struct change *change, const struct version *version, struct block *block);

/* Writes the row too. `wait_ms` is the length of a lease or a delay. */
void block_enter(struct change *change, struct version *version, struct block *block,
                 enum block_state state, uint64_t wait_ms);

/* The first leaves it in the version's history, if that is kept; the second leaves no trace. */
void block_remove(struct change *change, struct version *version, struct block *block);
void block_erase(struct change *change, struct version *version, struct block *block);

/* Counts a block as parked, when an index that had it in this state leads to no intact row. */
void block_count_damaged(struct change *change, struct version *version, uint64_t id,
                         enum block_state state);

/* Which delivery the block is on. Drains and single records leave the stored count alone. */
uint64_t block_delivery_number(const struct block *block);

/* Fails the change with CORRUPT, and names the block. */
bool block_fail_damaged(struct change *change, const struct version *version,
                        const struct block *block);

/* A block that has left its version. */
struct past_block {
    struct block block;
    uint64_t removed_time;
};

/* The first past block at or after this id and time of removal. */
bool past_seek(struct change *change, const struct version *version, uint64_t id,
               uint64_t removed_time, struct past_block *past);

void past_collect(struct change *change, const struct cleanup *cleanup);

bool past_is_kept(struct change *change, const struct version *version);

#endif
