/*
 * A block's place in a version, and the states of its records:
 *
 *             push             lease                     ack
 *     (new) -------> READY ------------> LEASED --------------------------> (finished)
 *       |            ^   ^               |  |  |
 *       |            |   +---------------+  |  +---> (dead letter), or PARKED if it cannot go there
 *       |            |    release, expiry   |        a nack or expiry of its last delivery
 *       +-------> DELAYED <-----------------+
 *     with a delay     nack with a back-off, release with a delay
 *
 * Records change state together. The block's own row has the state of its *rest*, which at first is
 * all of them. Some that are leased or given back apart from the others become a *part* with a row
 * of its own (part.h). The block is removed when its last record is finished.
 *
 * If the last delivery of several records expires, they are READY again and go out one at a time,
 * so that only the record at fault becomes a dead letter.
 *
 * A block with READY records is in the ready index, where a lease finds it (ready.h), unless its
 * group holds it back (review.h). The rest and each part also have a timer (timer.h).
 *
 * Damaged records are PARKED too, and stay so until an operator moves or deletes them. A removed
 * block is kept as a "past" block for as long as a zone or a pin needs it.
 *
 * These functions keep the block's row, the indexes and the version's counts in step. The caller
 * saves the version.
 */
#ifndef STORE_MODEL_BLOCKS_BLOCK_H
#define STORE_MODEL_BLOCKS_BLOCK_H

#include "store/engine/engine.h"
#include "store/model/blocks/timer.h"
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

/* The latest delivery of some records, for as long as its token works. */
struct lease {
    uint64_t time; /* when it was given; 0 if there is none */
    uint64_t ttl_ms;
    bool drain;
    bool is_partial;    /* it is one of several with EACH, or a drain's on less than the block */
    uint64_t resume_us; /* of a drain: when the delay that the records were in ends */
    bool is_pooled;     /* its holder runs other leases beside it */
    uint64_t each_id;   /* in a group: of its request with EACH, whose leases count as one */
    bool has_lost;      /* it ran out, and some of its records were moved or leased again */
    bool single;        /* it covers only the rest's record at `index` */
    uint64_t index;
    uint64_t part; /* as its token says; 0 on the rest */
    struct holder holder;
};

/* What the records of a part, or of a block's rest, have in common. */
struct progress {
    enum block_state state;

    /* On the steady clock: when a lease or delay ends, or when they became ready again, or 0. */
    uint64_t due_us;
    uint64_t deliveries;
    uint64_t first_lease_time; /* 0 until a lease asks for it */
    struct lease lease;
    bool has_expired;   /* their latest counted delivery ran out */
    bool one_at_a_time; /* that was their last, so each now gets one more alone */
};

/* What a block adds to its version's counts and indexes. */
struct tally {
    bool is_counted;
    enum block_state state;
    bool has_ready; /* records that a lease can take */
    uint64_t records[BLOCK_STATE_COUNT];
    struct timer timer; /* of the rest */
    uint64_t slot;      /* of the rest's lease; see progress_slot */
};

/* The indexes that a block's records had in an earlier block; see origin_id.h. */
struct index_map {
    bool is_listed; /* in rows of their own; if not, they count up from `first` */
    uint64_t first;
};

/* Where a moved block's records were last. */
struct origin_ids {
    bool are_known;
    uint64_t version;
    uint64_t block;
    struct index_map map;
    uint64_t died_in; /* that version's id, while they lie in its dead-letter queue; see deaths.h */
};

/* The block in which records were pushed. */
struct first_block {
    uint64_t time;
    uint64_t version_id;
    uint64_t id;
};

/* What a moved block's records bring with them. It is zeroed in the block of their push. */
struct lineage {
    struct first_block first_block;
    bool shares_origin_map;
    struct index_map map;
    uint64_t deliveries; /* in other queues */
};

/* The block that a dead letter was. */
struct source {
    uint64_t version_id; /* 0 if there is none */
    uint64_t block;
    uint64_t deliveries;
};

/* What decides who goes next. A block that has either is *scheduled*, and any other *plain*. */
struct scheduling {
    uint64_t priority;
    struct group_name group;
};

struct block {
    uint64_t id;
    uint64_t time;
    uint64_t entered_us; /* the same, on the steady clock */
    bool out_of_order;   /* written below the next id, so it can be younger than later blocks */
    struct body body;
    uint64_t records_left;
    uint64_t bytes_left;

    struct progress rest;
    uint64_t rest_from; /* no record of the rest has a lower index */
    uint64_t parts;
    uint64_t part_records[BLOCK_STATE_COUNT];
    uint64_t fenced_time; /* earlier leases on its parts ended when a drain took them all */
    uint64_t part_bytes;  /* what their rows count against a disk quota */

    bool has_note;
    bool acked;           /* some of its records were */
    struct source source; /* only where there was no room for the origin in its note */
    struct origin_ids origin_ids;
    struct lineage lineage;
    uint64_t dead; /* its records that went to the dead-letter queue */
    struct scheduling scheduling;

    /* These are not stored. */
    bool is_damaged; /* its row is damaged: only the id is known, and it shows as parked */
    struct tally saved;

    /* What the next save tells its group. */
    int64_t new_leases;
    bool took_turn;
};

static inline struct slice block_group(const struct block *block)
{
    return group_slice(&block->scheduling.group);
}

static inline bool block_is_scheduled(const struct block *block)
{
    return block->scheduling.priority > 0 || block->scheduling.group.size > 0;
}

static inline bool block_is_all_leased(const struct block *block)
{
    return !block->is_damaged && block->saved.records[BLOCK_LEASED] == block->records_left;
}

/* Whether it has any of what the tools of release 1.0 would drop in a copy. */
static inline bool block_has_properties(const struct block *block)
{
    return block_is_scheduled(block) || block->body.attribute_bytes > 0;
}

/* Of its rest. */
static inline struct timer_owner timer_owner_of(const struct version *version,
                                                const struct block *block)
{
    return (struct timer_owner){
        .version_id = version->id,
        .block_id = block->id,
        .is_grouped = block->scheduling.group.size > 0,
    };
}

static inline uint64_t records_in_all_states(const uint64_t records[BLOCK_STATE_COUNT])
{
    return records[BLOCK_READY] + records[BLOCK_LEASED] + records[BLOCK_DELAYED] +
           records[BLOCK_PARKED];
}

void block_code(struct codec *codec, void *subject);
void holder_code(struct codec *codec, struct holder *holder);

bool block_load(struct change *change, const struct version *version, uint64_t id,
                struct block *block);

/* The first block with this id or a higher. */
bool block_seek(struct change *change, const struct version *version, uint64_t from,
                struct block *block);

/* A ready, unfinished block that holds this body, for block_insert. */
struct block block_new(uint64_t id, struct body body);

/* Adds the block under the id that it has. The version takes over the reference to its body. */
void block_insert(struct change *change, struct version *version, struct block *block);

/* For a topic: the block takes the version's next id, and is acked at once. */
void block_pass(struct change *change, struct version *version, struct block *block);

/* Counts and indexes a block whose row is there. */
void block_index(struct change *change, struct version *version, struct block *block);

/* Writes the row, after any change to the block or its parts. */
void block_save(struct change *change, struct version *version, struct block *block);

/* `kinds` are of enum wake_kind. */
void block_wake_waiters(struct change *change, const struct version *version,
                        const struct block *block, unsigned kinds);

/* Adds a block as it was loaded to these counts: all of it, or only its records by state. */
void counts_add_block(struct counts *counts, const struct block *block);
void counts_add_unready(struct counts *counts, const struct block *block);

uint64_t block_rest_records(const struct block *block);

static inline bool lease_takes_all(const struct lease *lease)
{
    return lease->time != 0 && lease->drain && !lease->is_partial;
}

/* Whether a drain holds all its records, whatever states its parts have. */
static inline bool block_is_drained(const struct block *block)
{
    return block->rest.state == BLOCK_LEASED && lease_takes_all(&block->rest.lease);
}

/* The first leaves it in the version's history, if that is kept; the second leaves no trace. */
void block_remove(struct change *change, struct version *version, struct block *block);
void block_erase(struct change *change, struct version *version, struct block *block);

/* Counts a block as parked, when an index that had it in this state leads to no intact row. */
void block_count_damaged(struct change *change, struct version *version, uint64_t id,
                         enum block_state state);

/* Which delivery the records are on. Drains and single records leave the stored count alone. */
uint64_t progress_delivery_number(const struct progress *progress);

#define SLOT_OF_ITS_OWN 1

/* What they count as against a group's limit: 0 for nothing, or else the id of an EACH request.
 */
uint64_t progress_slot(const struct progress *progress);

/* Makes them ready as of this time, or delayed until then. */
void progress_return(const struct change *change, struct progress *progress, uint64_t due_us);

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
