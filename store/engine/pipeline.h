/*
 * The way from an applied effect to a durable one: commits, the journal, checkpoints, recovery.
 *
 * A failure here is final. After a failed sync the kernel may have dropped the pages, and a later
 * sync that succeeds proves nothing about them. The one exception is a shared log's NOTLEADER,
 * which pipeline_follow clears.
 */
#ifndef STORE_ENGINE_PIPELINE_H
#define STORE_ENGINE_PIPELINE_H

#include "common/buffer.h"
#include "common/thread.h"
#include "store/engine/checkpoint.h"
#include "store/engine/compaction.h"
#include "store/engine/journal.h"
#include "store/engine/latencies.h"
#include "store/engine/overlay.h"
#include "store/engine/space.h"

enum duty {
    DUTY_ALONE, /* its log is the journal */
    DUTY_LEADER,
    DUTY_FOLLOWER, /* it takes commits, and no changes */
};

/* One commit's way into the log. */
struct sync {
    struct commit_log log;
    struct commit commit;
    enum status status;
    struct error error;
    uint64_t duration_us;
};

struct pipeline {
    bool read_only; /* recovery stays in the open transaction, which is never committed */
    struct folder folder;
    struct database *database;
    struct overlay *overlay; /* has the recovery instead, where the database takes no effects */
    struct journal *journal;
    enum duty duty;
    struct commit_log log;
    struct thread *syncer;
    bool syncer_is_busy;
    struct sync sync; /* the syncer's, while it is busy */
    struct space space;
    struct compaction compaction;

    struct buffer gathering; /* the effects of the open commit */
    bool bypassing;          /* that outgrew the journal, and will go straight to a checkpoint */
    struct buffer syncing;   /* the effects of the commit that the syncer has */

    struct checkpoint checkpoint; /* the last one committed */
    bool freed_pages_usable;      /* it was committed twice; see pipeline_checkpoint */
    uint64_t durable_commit;
    uint64_t sealed_commit; /* one more than the durable commit while the syncer is busy */

    /* Of a shared log. */
    uint64_t origin;
    uint64_t durable_link;
    bool in_doubt; /* something was read, and the log is yet to say that this store still leads */

    /* Each commit takes a round, and so does a doubt alone. Rounds never go back. */
    uint64_t durable_round;
    uint64_t sealed_round;

    struct latencies sync_times;
    struct latencies checkpoint_times;

    /* Its status is STATUS_OK while storage works, and STALE on a cut snapshot. */
    struct error fault;
    char recovery_note[ERROR_MESSAGE_SIZE];
};

/* Opens the folder and recovers. The struct must be zeroed, and closed even after a failure. */
enum status pipeline_open(struct pipeline *pipeline, const char *folder, enum open_mode mode,
                          struct error *error);

/* Writes nothing more. */
void pipeline_close(struct pipeline *pipeline);

/* STATUS_OK, or the fault. */
enum status pipeline_health(const struct pipeline *pipeline, struct error *error);

/* As database_find. Any failure but NOTFOUND is a fault. */
static inline enum status pipeline_find(struct pipeline *pipeline, enum table table,
                                        enum search search, struct slice key,
                                        struct stored_row *entry)
{
    if (pipeline->overlay != NULL) {
        return overlay_find(pipeline->overlay, table, search, key, entry, &pipeline->fault);
    }
    return database_find(pipeline->database, table, search, key, entry, &pipeline->fault);
}

/* Applies an effect to the database. False means that the pipeline has a fault. */
bool pipeline_apply(struct pipeline *pipeline, const struct effect *effect);

enum status pipeline_apply_commit(struct pipeline *pipeline, const struct commit *commit,
                                  struct error *error);

/* The commit that holds the latest effect, and the round that will cover all that was done. */
uint64_t pipeline_newest_commit(const struct pipeline *pipeline);
uint64_t pipeline_newest_round(const struct pipeline *pipeline);

static inline bool pipeline_is_syncing(const struct pipeline *pipeline)
{
    return pipeline->syncer_is_busy;
}

bool pipeline_log_admits(const struct pipeline *pipeline, struct write_demand demand,
                         struct error *refusal);

/* Whether a checkpoint would do anything. */
bool pipeline_is_dirty(const struct pipeline *pipeline);

/* These three must not be called in the middle of a change. */
enum status pipeline_flush(struct pipeline *pipeline, bool background, struct error *error);
enum status pipeline_finish_sync(struct pipeline *pipeline, struct error *error);
enum status pipeline_checkpoint(struct pipeline *pipeline, struct error *error);

/* Makes it a follower. If it holds more than the log may, it goes back to the checkpoint. */
enum status pipeline_follow(struct pipeline *pipeline, bool *went_back, struct error *error);

/* Puts a complete copy, as of this checkpoint, in the place of a database that is not dirty. */
enum status pipeline_switch_to_copy(struct pipeline *pipeline, struct checkpoint checkpoint,
                                    struct error *error);

/* Makes a zeroed pipeline a reader of the origin's last checkpoint. End it before it is closed. */
enum status pipeline_open_snapshot(struct pipeline *snapshot, struct pipeline *origin,
                                   struct error *error);
void pipeline_end_snapshot(struct pipeline *snapshot, struct pipeline *origin);

#endif
