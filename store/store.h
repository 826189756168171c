/*
 * The store: all that blockq keeps on disk. It has no sockets, and time is passed in.
 *
 * Work is done in changes. Between store_begin and store_end, the functions of store/model read and
 * write; see store/model/change.h.
 *
 * Finished changes gather in a commit, which store_flush makes durable in one round of the log; see
 * store/engine/commit_log.h. Nothing that a change revealed may be told to a client until
 * store_durable_round reaches the store_newest_round that followed it.
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "store/engine/commit_log.h"
#include "store/model/change.h"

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

/* Allows writes in the newest data format. Only a store in a shard has to be told. */
enum status store_raise_format(struct store *store, struct error *error);

/* Random, and new for each data folder, even a restored one. */
uint64_t store_id(const struct store *store);

/* The same, but all replicas of a shard share one, so a backup can build on any of theirs. */
uint64_t store_history_id(const struct store *store);

bool store_is_read_only(const struct store *store);

void store_observe(struct store *store, struct store_observer observer);

/* Changes. */

/* Returns what the model's functions take, until store_end. */
struct change *store_begin(struct store *store, struct moment now);

/* The same, for a caller that did not begin the change. */
struct change *store_change(struct store *store);

/* Keeps the change, or undoes it and reports its first failure. */
enum status store_end(struct store *store, struct error *error);

/* Since the store was opened: of all changes, and of the costliest step. */
uint64_t store_total_work(const struct store *store);
uint64_t store_longest_step_work(const struct store *store);

/* Counts all changes since the total work was `start_work` as one step. */
void store_count_step(struct store *store, uint64_t start_work);

/* The commit time of the last change that wrote. */
uint64_t store_last_time(const struct store *store);

/* Durability. A failure here is final, but for NOTLEADER: the store takes no more changes. */

uint64_t store_newest_round(const struct store *store);
uint64_t store_durable_round(const struct store *store);

enum flush_mode {
    FLUSH_NOW,       /* returns when the commit is durable */
    FLUSH_BACKGROUND /* may return first */
};

/* Unless an earlier commit is still being written: writes the open one, and begins a checkpoint
 * that is due. */
enum status store_flush(struct store *store, enum flush_mode mode, struct error *error);

size_t store_open_commit_bytes(const struct store *store);
bool store_is_syncing(const struct store *store);

/* Whether only a checkpoint can make the open commit durable, which takes longer. */
bool store_commit_is_large(const struct store *store);

/* Each turns readable when its thread is done, until store_poll. */
int store_sync_fd(const struct store *store);
int store_checkpoint_fd(const struct store *store);

/* Ends the sync and the checkpoint that are under way: only if they are done, or once they are. */
enum status store_poll(struct store *store, struct error *error);
enum status store_wait(struct store *store, struct error *error);

/* Whether there are changes that only the journal holds, or nothing yet. */
bool store_is_dirty(const struct store *store);

/* A checkpoint is due on request, when enough has changed, and for each step of a compaction. */
void store_request_checkpoint(struct store *store);
bool store_checkpoint_is_due(const struct store *store);

/* Returns when all is durable in the tables. */
enum status store_checkpoint(struct store *store, struct error *error);

/* Maintenance: expiring leases, delays and idempotency keys, and collecting what was deleted. */

/* Microseconds until store_maintain has something to do: 0 for now, or NEVER. */
uint64_t store_maintenance_in_us(const struct store *store, struct moment now);

/* Does a bounded amount, in changes of its own; more if it is late. */
void store_maintain(struct store *store, struct moment now);

/*
 * Compaction rewrites the store's file without its free space, and wipes the journal. Afterwards
 * nothing that was erased before it began is in any file of the data folder. Maintenance begins
 * and ends it, and checkpoints do the work.
 */

/* Compactions are numbered from 1. */
struct compactions {
    uint64_t wanted;
    uint64_t started;
    uint64_t ended;

    /* In a shard: when its leader last ordered one, and the same as this one began. */
    uint64_t ordered_time;
    uint64_t started_order_time;
    uint64_t retry_us; /* on the steady clock, after an ordered one has failed; or 0 */

    /* Of the last that ended. */
    struct error outcome;
    uint64_t bytes_before;
    uint64_t bytes_after;
};

/* Requests one that begins after now, and returns its number. Its end wakes all waiters. */
uint64_t compact_request(struct store *store);

const struct compactions *compact_state(const struct store *store);

/*
 * A snapshot is a read-only store that shows another as it stood at one commit time, for a backup
 * or a check that takes many steps. While it is open, the space of what is deleted cannot be used
 * again, so its origin cuts it off if it costs too much or is idle. Its changes then fail.
 */

/* Takes a checkpoint, so it cannot be called in a change. Close it before its origin. */
enum status snapshot_open(struct store *origin, struct moment now, struct store **opened,
                          struct error *error);
void snapshot_close(struct store *snapshot);

/* Statistics, for monitoring. */

struct store_stats {
    const struct histogram *syncs;
    const struct histogram *checkpoints;
    uint64_t file_bytes;
    uint64_t live_bytes;
    uint64_t disk_bytes; /* this and the next are 0 if the file system does not say */
    uint64_t disk_free_bytes;
    bool is_full;
};

struct store_stats store_stats(struct store *store);

/* Whether a push of a small block, of 64 KiB, would be refused for lack of disk space. */
bool store_disk_is_full(struct store *store);

/* Whether such a push would be refused for any lack of space, which in a shard can be the log's. */
bool store_is_full(struct store *store, struct error *cause);

/* The disk space that new data must leave, so that what is stored can be drained and deleted. */
uint64_t store_reserve_bytes(const struct store *store);

#endif
