/* The inside of a store, for the files beside this one and for admin/. The model never sees it. */
#ifndef STORE_STATE_H
#define STORE_STATE_H

#include "store/compact.h"
#include "store/engine/engine.h"
#include "store/model/bodies/large_write.h"
#include "store/model/files/summary.h"
#include "store/model/maintenance/aging.h"
#include "store/model/zones/quota.h"
#include "store/replica.h"
#include "store/store.h"
#include "store/timeline.h"

struct peer_copy {
    bool under_way; /* it has the compaction's file */
    struct touched touched;
};

struct store {
    struct engine engine;
    struct change change;

    /* What the model keeps between changes. */
    struct body_state bodies;
    struct zone_state zones;
    struct summaries summaries;
    struct aging aging;

    struct timeline timeline;
    bool timeline_changed;    /* since it was last written */
    uint64_t leases_ended_us; /* when maintenance last looked at those, and at delays */
    uint64_t delays_ended_us;
    uint64_t total_work;
    uint64_t longest_step_work;
    struct compactions compactions;

    /* Of a replica. */
    struct peer_copy copy;
    bool has_leaders_time;
    bool is_frozen;

    struct store *snapshots; /* the first of those that are open on this store */
    struct store *origin;    /* of a snapshot, until it is cut off */
    struct store *next_snapshot;
};

/* An empty one, whose engine is not open yet. NULL if memory ran out. */
struct store *store_allocate(void);

/* Sets the change's `time` and `steady_us`. */
void store_read_clocks(struct store *store, struct moment now);

/* Drops what the model has in memory about rows, when those may change without its knowing. */
void store_drop_caches(struct store *store);

#endif
