/* Moving a queue's blocks to another, one bounded step at a time. */
#ifndef STORE_MODEL_MOVE_H
#define STORE_MODEL_MOVE_H

#include "store/model/version.h"

struct move {
    struct slice from;
    struct slice to;
    uint64_t version;    /* of `from`, or ANY_VERSION */
    uint64_t until;      /* blocks that entered later stay */
    struct slice origin; /* if not empty, the dead letters of other queues stay */
    bool only_parked;
    bool split;

    /* Where the next step starts. Zero both before the first. */
    uint64_t next_version;
    uint64_t next_block;
};

enum move_outcome {
    MOVE_FINISHED,
    MOVE_MOVED_ONE,
    MOVE_GOING_ON, /* no block is done yet, but there may be more */
};

/* Each step belongs in a change of its own. */
enum move_outcome queue_move_step(struct store *store, struct move *move);

#endif
