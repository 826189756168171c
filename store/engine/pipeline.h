/*
 * Keeps a data folder's storage and its commit log in step. A flush makes the open commit durable
 * in the log. A checkpoint saves the tables with the number of the newest commit, so that the
 * journal can start over. Recovery replays the commits after that number.
 *
 * The store reads `storage` and `log` directly, and comes here for whatever involves both. None of
 * these functions may be called in the middle of a change.
 */
#ifndef STORE_ENGINE_PIPELINE_H
#define STORE_ENGINE_PIPELINE_H

#include "store/engine/journal.h"
#include "store/engine/storage.h"

struct pipeline {
    struct storage storage;
    struct commit_log log;
    struct journal *journal; /* the log's backend, unless the store is in a shard */

    bool freed_pages_usable; /* the last checkpoint was saved twice; see pipeline_checkpoint */
    struct latencies checkpoint_times;
    char recovery_note[ERROR_MESSAGE_SIZE];
};

/* Opens the folder and recovers. The struct must be zeroed, and closed even after a failure. */
enum status pipeline_open(struct pipeline *pipeline, const char *folder, enum open_mode mode,
                          struct error *error);

/* Writes nothing more. */
void pipeline_close(struct pipeline *pipeline);

/* Does nothing while an earlier commit is still syncing. */
enum status pipeline_flush(struct pipeline *pipeline, bool background, struct error *error);
enum status pipeline_finish_sync(struct pipeline *pipeline, struct error *error);

/* Whether a checkpoint would do anything. */
bool pipeline_is_dirty(const struct pipeline *pipeline);

enum status pipeline_checkpoint(struct pipeline *pipeline, struct error *error);

/* Makes it a follower. If some commits are not durable, it rolls back to the checkpoint. */
enum status pipeline_follow(struct pipeline *pipeline, bool *rolled_back, struct error *error);

/* On a follower: applies the next commit of the history that `origin` names. */
enum status pipeline_apply(struct pipeline *pipeline, uint64_t origin, const struct commit *commit,
                           struct error *error);

/* Replaces the database, which must not be dirty, with the compaction's complete copy. */
enum status pipeline_switch_to_copy(struct pipeline *pipeline, struct checkpoint checkpoint,
                                    struct error *error);

#endif
