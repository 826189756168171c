/*
 * The commit log: it gathers the effects of changes into commits, numbers and links them, and has
 * a backend make them durable. The backend is the journal, or in a cluster the shard's log.
 *
 * A commit goes through these states, in order:
 *
 *   open          Changes add their effects to it. The tables have them already, in memory.
 *   sealed        A flush has fixed its effects, number and link. Later changes go to the next.
 *   syncing       The backend writes it, on the caller's thread or in the background. Only one
 *                 commit is sealed or syncing at a time.
 *   durable       It survives a crash, so the replies that waited for it may be sent.
 *   checkpointed  The tables' file has it, so recovery no longer needs it. See persistence.h.
 *
 * A commit that the journal has no room for bypasses it, and is durable once it is checkpointed. A
 * follower makes no commits: it applies its leader's, which are durable already.
 *
 * A round is one call of the backend. It carries a commit or, on a leader that has only been read
 * from, just the check that it still leads. Replies wait for a round, not for a commit's number,
 * because that covers reads too and because round numbers never go back.
 */
#ifndef STORE_ENGINE_COMMIT_LOG_H
#define STORE_ENGINE_COMMIT_LOG_H

#include <stdatomic.h>
#include <stdint.h>

#include "common/buffer.h"
#include "common/histogram.h"
#include "common/status.h"
#include "common/thread.h"

/* The effects that one sync makes durable. Numbers rise by one from commit to commit. */
struct commit {
    uint64_t number;
    struct slice effects;
    uint64_t link; /* in a shard: a hash of these effects and of the link before */
};

uint64_t commit_link(uint64_t earlier_link, struct slice effects);

/* A place in a shard's history. Two stores at the same position hold the same rows. */
struct position {
    uint64_t origin; /* names the history; 0 before its first commit, and for a single broker */
    uint64_t commit;
    uint64_t link;
};

static inline bool position_equal(struct position a, struct position b)
{
    return a.origin == b.origin && a.commit == b.commit && a.link == b.link;
}

/* What a backend is asked before a change's first write, and at the end of a large one. */
struct write_demand {
    bool is_new_data;
    uint64_t pending_bytes; /* of effects that are yet to be appended */
    uint64_t disk_bytes;    /* that each replica must have left */
    uint64_t change_bytes;  /* its share of the pending bytes; 0 until its end */
};

struct log_backend {
    void *context;

    /*
     * Returns when the commit is durable. It runs on one thread at a time, but not always the same.
     * A shard's log fails with NOTLEADER, and takes a commit without effects as a leadership check.
     */
    enum status (*append)(void *context, const struct commit *commit, struct error *error);

    /* Optional: refuses a write that the log or a follower has no space for. */
    enum status (*admit)(void *context, struct write_demand demand, struct error *refusal);

    /* Optional, both or neither: the limits of a backend that a checkpoint can stand in for. */
    bool (*has_room)(const void *context, size_t effects_size);
    size_t commit_bytes_max;
};

/* For the histograms of how long syncs and checkpoints took. */
extern const uint64_t SYNC_BOUNDS_US[HISTOGRAM_BOUND_COUNT];

/* Runs one round at a time. While it is busy, its thread owns all from `backend` on. */
struct syncer {
    struct thread *thread;
    bool is_busy;
    _Atomic uint64_t waiting_bytes; /* of a commit that the backend has yet to be given */

    struct log_backend backend;
    struct commit commit;
    struct buffer effects; /* of that commit, in a background round */
    struct error outcome;
    uint64_t duration_us;
};

enum log_role {
    LOG_SINGLE, /* not in a shard */
    LOG_LEADER,
    LOG_FOLLOWER, /* it has no backend */
};

/* The engine appends to `effects`. Only the functions below change the other fields. */
struct commit_log {
    enum log_role role;
    struct log_backend backend;
    struct syncer syncer;

    /* The open commit. */
    struct buffer effects;
    bool bypasses_backend;
    bool needs_leader_check;

    bool awaits_checkpoint;  /* the sealed commit has bypassed the backend */
    struct position durable; /* a new leader sets the origin ahead of its first commit */
    uint64_t sealed_commit;
    uint64_t durable_round; /* the last one that has succeeded */
    uint64_t sealed_round;
    struct histogram sync_times;
};

/* The struct must be zeroed, and closed even after a failure. Closing waits for the syncer. */
enum status commit_log_open(struct commit_log *log, struct log_backend backend,
                            struct error *error);
void commit_log_close(struct commit_log *log);

/* Numbers. */

struct position commit_log_durable(const struct commit_log *log);

/* Of the last sealed commit, and of that with the latest effect. The link is the durable one's. */
struct position commit_log_sealed(const struct commit_log *log);
struct position commit_log_newest(const struct commit_log *log);

/* The round that will cover all that was done so far. */
uint64_t commit_log_newest_round(const struct commit_log *log);

/* Continues after commits that did not go through this log: recovered, applied or copied ones. */
void commit_log_move_to(struct commit_log *log, struct position position);

/* Continues from a checkpoint. It empties the open commit, and ends all rounds. */
void commit_log_restart(struct commit_log *log, uint64_t commit, uint64_t link);

/* The open commit. */

bool commit_log_admits(const struct commit_log *log, struct write_demand demand,
                       struct error *refusal);

/*
 * A large commit is cheaper to write once, by a checkpoint, and then needs no effects. If this one
 * has grown that large, drops them and returns true.
 */
bool commit_log_bypass_if_large(struct commit_log *log);

/* If not, only a checkpoint can make the open commit durable. */
bool commit_log_has_room(const struct commit_log *log);

/* Whether the backend may have no room for a later commit. */
bool commit_log_is_nearly_full(const struct commit_log *log);

/* Rounds. A failed one sets `fault`, unless that holds a failure already. */

bool commit_log_needs_round(const struct commit_log *log);
bool commit_log_is_syncing(const struct commit_log *log);

/* Seals the open commit and syncs it. If in the background, the descriptor turns readable then. */
void commit_log_sync(struct commit_log *log, bool background, struct error *fault);
int commit_log_sync_fd(const struct commit_log *log);

/* Waits for a background round, if there is one. */
void commit_log_finish_sync(struct commit_log *log, struct error *fault);

/* Seals the open commit for a checkpoint to make durable, and ends that round, if there is one. */
void commit_log_bypass(struct commit_log *log);
void commit_log_finish_bypass(struct commit_log *log);

/* Roles. */

/* `origin` names the history if this log has never had a commit. */
void commit_log_lead(struct commit_log *log, struct log_backend backend, uint64_t origin);

/* Returns whether some commits are not durable. The caller must then undo them, and restart. */
bool commit_log_follow(struct commit_log *log);

/* On a leader, asks for a round even if nothing is written. */
void commit_log_confirm_leadership(struct commit_log *log);

#endif
