/*
 * The store: all that blockq keeps on disk. It has no sockets, and time is passed in.
 *
 * Work is done in changes. Between store_begin and store_end, the functions of store/model read
 * and write. The first failure sticks: from then on reads find nothing and writes do nothing, and
 * store_end undoes the whole change and reports that failure. So model functions return no status.
 *
 * Finished changes gather in a group, which store_flush makes durable. Nothing that a change
 * revealed may be told to a client until store_durable_round reaches the store_newest_round that
 * followed it. A round is one group's way into the log.
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include <stdbool.h>
#include <stdint.h>

#include "common/buffer.h"
#include "common/slice.h"
#include "common/status.h"
#include "store/engine/write_class.h"

#define NEVER UINT64_MAX

struct store;

/* One reading of the machine's two clocks. */
struct moment {
    uint64_t wall_us;
    uint64_t uptime_us;
};

struct store_options {
    const char *folder; /* created if need be */
    struct moment now;
    uint64_t boot_id; /* tells whether an earlier run's uptime compares with ours; 0 if unknown */
    bool to_build;    /* for an import; see store/admin/import.h */
    bool read_only; /* the folder must hold a store, and is not changed; writes fail with NOPERM */
    bool in_shard;  /* it begins as a follower; see store/replica.h */
};

enum news_kind {
    NEWS_READY = 1,   /* a block can be leased */
    NEWS_CLEARED = 2, /* a block or its lease is out of the way of those behind it */
    NEWS_ADDED = 4,
    NEWS_ANY = 8, /* the name's settings or versions have changed; no other field counts */
};

/* What has happened to a name, for the requests that wait on it. */
struct news {
    unsigned kinds;
    uint64_t first_version;
    uint64_t last_version;
    uint64_t ready_time; /* with NEWS_READY: no block was written earlier */
    uint64_t added_id;   /* with NEWS_ADDED: none has a higher id */
};

/* Called in the middle of a change, so none may use the store. */
struct store_observer {
    void *context;
    /* A lease on this name may now go differently. */
    void (*stirred)(void *context, struct slice name, struct news news);
    /* The same, for any name. */
    void (*stirred_all)(void *context);
    /* The name's current version may be another now, or have changed if it is described. */
    void (*changed)(void *context, struct slice name);
    void (*zones_changed)(void *context);
    /* Something that an operator should hear of. */
    void (*warned)(void *context, const char *message);
    /* Whether blocks may go to this name. If not, it says why. */
    bool (*holds)(void *context, struct slice name, struct error *refusal);
};

struct moment store_moment_now(void);
uint64_t store_boot_id(void);

/* Takes the folder's lock, and recovers from a crash if there was one. */
enum status store_open(const struct store_options *options, struct store **opened,
                       struct error *error);

/* What recovery had to drop, or NULL. */
const char *store_recovery_note(const struct store *store);

/* Makes everything durable, unless storage has failed, and frees the store either way. */
enum status store_close(struct store *store, struct error *error);

/* Frees the store and writes nothing more, as a crash would. */
void store_abandon(struct store *store);

/* The data format that the folder names. No row has a newer one. */
uint64_t store_folder_format(const struct store *store);

/* Lets it write the newest data format. Only a store in a shard has to be told. */
enum status store_raise_format(struct store *store, struct error *error);

/* Random, and new for each data folder, even a restored one. */
uint64_t store_id(const struct store *store);

/* The same, but all replicas of a shard share one, so a backup can build on any of theirs. */
uint64_t store_history_id(const struct store *store);

bool store_is_read_only(const struct store *store);

void store_observe(struct store *store, struct store_observer observer);

/* Changes. */

void store_begin(struct store *store, struct moment now);

/* Says what the writes that follow are for. Until then they are new data. */
void store_classify(struct store *store, enum write_class class);

/* Fails the change, unless it has failed already. Returns false, for `return store_fail(...)`. */
bool store_fail(struct store *store, enum status status, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
bool store_fail_with(struct store *store, const struct error *error);
bool store_fail_no_memory(struct store *store);

bool store_failed(const struct store *store);

/* The failure so far, which the caller may reword, or NULL. */
struct error *store_failure(struct store *store);

/*
 * Work is counted in row lookups, each worth 512 bytes that are read, expanded or written. A step
 * that has done STEP_WORK_ENOUGH should end, and let others have their turn.
 */
#define STEP_WORK_ENOUGH ((uint64_t)16384)

/* A reply takes no further item once it has cost this much. Most reach their size limit first. */
#define REPLY_WORK_ENOUGH (8 * STEP_WORK_ENOUGH)

/* What the change has cost so far. */
uint64_t store_work(const struct store *store);
void store_add_work(struct store *store, uint64_t work);

/* Since the store was opened: of all changes, and of the costliest step. */
uint64_t store_total_work(const struct store *store);
uint64_t store_longest_step_work(const struct store *store);

/* Counts all changes since the total work was `start_work` as one step. */
void store_count_step(struct store *store, uint64_t start_work);

/*
 * Lets a long search of a name's history, or the work on a large block, fail this change and
 * go on in the next. That must repeat the request with the same memo, which begins empty. The
 * second function tells such a failure from others.
 */
void store_allow_pause(struct store *store, struct buffer *memo);
bool store_is_paused(const struct store *store);

enum status store_end(struct store *store, struct error *error);

/* The commit time of the last change that wrote. */
uint64_t store_last_time(const struct store *store);

/* Durability. A failure here is final, but for NOTLEADER: the store takes no more changes. */

uint64_t store_newest_round(const struct store *store);
uint64_t store_durable_round(const struct store *store);

enum flush_mode {
    FLUSH_NOW,       /* returns when the group is durable */
    FLUSH_BACKGROUND /* may return first; store_sync_fd then turns readable */
};

/* Writes the open group, unless an earlier one is still being written. */
enum status store_flush(struct store *store, enum flush_mode mode, struct error *error);

int store_sync_fd(const struct store *store);

/* Waits for the group that is being written, if there is one. */
enum status store_finish_sync(struct store *store, struct error *error);

/* Whether there are changes that only the journal holds, or nothing yet. */
bool store_is_dirty(const struct store *store);

/* Makes everything durable in the tables, so that the journal can start over. */
enum status store_checkpoint(struct store *store, struct error *error);

/* Upkeep: ending leases and delays, forgetting keys, collecting what was deleted. */

/* Microseconds until store_upkeep has something to do: 0 for now, or NEVER. */
uint64_t store_upkeep_in_us(const struct store *store, struct moment now);

/* Does a bounded amount, in changes of its own; more if it is late. */
void store_upkeep(struct store *store, struct moment now);

#endif
