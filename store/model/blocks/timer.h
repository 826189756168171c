/*
 * The two indexes by time. Records that are leased or delayed have a row in the due index, where
 * maintenance finds them when their time has come (queue_expire). Records that are ready, but have
 * not been so since their block was added, have one in the returned index, for the queue's lag.
 */
#ifndef STORE_MODEL_BLOCKS_TIMER_H
#define STORE_MODEL_BLOCKS_TIMER_H

#include "store/model/files/version.h"

/* One without a time has no row. */
struct timer {
    enum block_state state;
    uint64_t due_us;
};

/* Whose timer it is: a part's number in the indexes, which is 0 for the rest. */
struct timer_owner {
    uint64_t version_id;
    uint64_t block_id;
    uint64_t part;
    bool is_grouped; /* then its group, and not the returned index, says since when it is ready */
};

void timer_add(struct change *change, struct timer_owner owner, struct timer timer);
void timer_remove(struct change *change, struct timer_owner owner, struct timer timer);

/* True too for one that needs no row. */
bool timer_is_indexed(struct change *change, struct timer_owner owner, struct timer timer);

/* After damage, when their times are lost: removes all of a block's rows in the returned index. */
void timers_forget_returned(struct change *change, uint64_t version_id, uint64_t block_id);

#endif
