/*
 * Keeps a data folder's storage and its commit log in step. A flush makes the open commit durable
 * in the log. A checkpoint saves the tables with the number of the newest commit, so that the
 * journal can start over. Recovery replays the commits after that number.
 *
 * The store reads `storage` and `log` directly, and comes here for whatever involves both. None of
 * these functions may be called in the middle of a change.
 */
#ifndef STORE_ENGINE_PERSISTENCE_H
#define STORE_ENGINE_PERSISTENCE_H

#include "store/engine/journal.h"
#include "store/engine/storage.h"

struct persistence {
    struct storage storage;
    struct commit_log log;
    struct journal *journal; /* the log's backend, unless the store is in a shard */

    bool freed_pages_usable; /* the last checkpoint was saved twice; see persistence_checkpoint */
    struct histogram checkpoint_times;
    char recovery_note[ERROR_MESSAGE_SIZE];
};

/* Opens the folder and recovers. The struct must be zeroed, and closed even after a failure. */
enum status persistence_open(struct persistence *persistence, const char *folder,
                             enum open_mode mode, struct error *error);

/* Writes nothing more. */
void persistence_close(struct persistence *persistence);

/* Does nothing while an earlier commit is still syncing. */
enum status persistence_flush(struct persistence *persistence, bool background,
                              struct error *error);
enum status persistence_finish_sync(struct persistence *persistence, struct error *error);

/* Whether a checkpoint would do anything. */
bool persistence_is_dirty(const struct persistence *persistence);

enum status persistence_checkpoint(struct persistence *persistence, struct error *error);

/* Makes it a follower. If some commits are not durable, it rolls back to the checkpoint. */
enum status persistence_follow(struct persistence *persistence, bool *rolled_back,
                               struct error *error);

/* On a follower: applies the next commit of the history that `origin` names. */
enum status persistence_apply(struct persistence *persistence, uint64_t origin,
                              const struct commit *commit, struct error *error);

/* Replaces the database, which must not be dirty, with the compaction's complete copy. */
enum status persistence_switch_to_copy(struct persistence *persistence,
                                       struct checkpoint checkpoint, struct error *error);

#endif
