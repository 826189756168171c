/* The inside of a store, for store/ alone. */
#ifndef STORE_STATE_H
#define STORE_STATE_H

#include "store/compact.h"
#include "store/engine/engine.h"
#include "store/model/bodies/large_write.h"
#include "store/model/rows/name.h"
#include "store/model/zones/quota.h"
#include "store/replica.h"
#include "store/store.h"
#include "store/timeline.h"

struct peer_copy {
    bool under_way; /* it has the compaction's file */
    struct touched touched;
};

/* The sweep for what has passed its max-age; see store/model/upkeep/aging.h. */
struct aging {
    uint64_t due_us; /* on the steady clock */
    bool sweeping;
    uint64_t next_due_us;

    /* Where the sweep goes on. */
    struct name zone;
    struct name name;
    uint64_t version;
    uint64_t block;
};

/* The count of a zone that is getting a quota. */
struct counting {
    bool is_under_way;
    uint64_t stepped_us;
    struct tally tally;
};

/* What the zone that the open change last charged held before. */
struct disk_baseline {
    bool is_set;
    struct name prefix;
    uint64_t bytes;
};

#define SUMMARIES_MAX 1024

/* See store/model/files/summary.h. */
struct summaries {
    struct summary *places[SUMMARIES_MAX];
    size_t count;
    bool are_touched;
};

struct store {
    struct engine engine;
    struct store_observer observer;

    struct timeline timeline;
    bool timeline_changed;    /* since it was last written */
    uint64_t time;            /* the open change's commit time */
    uint64_t steady_us;       /* the open change's reading of the steady clock */
    uint64_t upkeep_us;       /* on the steady clock; nothing is due before this */
    uint64_t leases_ended_us; /* when upkeep last looked at those, and at delays */
    uint64_t delays_ended_us;
    bool writes_format_2; /* not while its shard has brokers of release 1.0 */
    uint64_t total_work;
    uint64_t longest_step_work;
    struct aging aging;
    struct summaries summaries;
    struct policy_cache policies;
    struct counting counting;
    struct counting kept_counting; /* as the last change that succeeded left it */
    struct disk_baseline disk_baseline;
    struct buffer *pause_memo; /* see store_allow_pause */
    bool is_paused;
    struct compressor compressor;
    struct large_write large_write;
    struct compactions compactions;

    /* Of a replica. */
    struct peer_copy copy;
    bool has_leaders_time;
    bool is_frozen;

    struct store *snapshots; /* the first of those that are open on this store */
    struct store *origin;    /* of a snapshot, until it is cut off */
    struct store *next_snapshot;

    /* What the model hands out lives here, until the next such call or the change's end. */
    struct buffer record_bytes;
    struct buffer record_list;
    struct buffer index_list;
    struct buffer meta_bytes;
};

/* Sets `time` and `steady_us`. */
void store_read_clocks(struct store *store, struct moment now);

/* See store_allow_pause. */
bool store_may_pause(const struct store *store);
void store_pause(struct store *store);

/* A number that the store has never used, for a version, a body or a set of keys. */
uint64_t store_new_id(struct store *store);

/* Whether there is room for new data. What a command can do without is stored only then. */
bool store_has_room(struct store *store, uint64_t bytes);

/* Whether the store may hold this name. If not, it says why. */
bool store_may_hold(struct store *store, struct slice name, struct error *refusal);

/* Makes sure that upkeep runs at this steady time. */
void store_wake_at(struct store *store, uint64_t steady_us);

/* Has a sweep begin soon, because old data may have come under a max-age. */
void store_restart_aging(struct store *store);

/* Rounded up; 0 for a steady time that has come. */
uint64_t store_ms_until(const struct store *store, uint64_t steady_us);

void store_stir(struct store *store, struct slice name, struct news news);
void store_stir_all(struct store *store);
void store_note_change(struct store *store, struct slice name);
void store_note_zones(struct store *store);
void store_warn(struct store *store, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
