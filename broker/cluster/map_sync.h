/*
 * Keeps a broker in sync with the map's etcd: the shard map, the tokens and the directory.
 *
 * Only a leader edits the first two, and it decides from what its own store holds. So an edit must
 * not apply once another broker leads. Each leader writes a claim before it serves. An edit is
 * prepared under a claim, waits until the shard's log has confirmed the leadership, and then
 * applies only if that claim is still the latest.
 */
#ifndef BROKER_CLUSTER_MAP_SYNC_H
#define BROKER_CLUSTER_MAP_SYNC_H

#include "broker/cluster/background.h"
#include "broker/cluster/log.h"
#include "broker/cluster/map.h"

#define DIRECTORY_LEASE_SECONDS 5

/*
 * A write of the map or the tokens. It applies only if neither its key nor the claim has changed.
 */
struct edit {
    const char *key; /* NULL for none */
    struct buffer value;
    int64_t revision;
    int64_t claim;
};

struct map_poll {
    const struct shard_keys *keys;
    struct shard shard;      /* what to add to a map that lacks it */
    struct error refusal;    /* why the shard must not be added, if so */
    struct buffer saved_map; /* from the data folder, for an etcd that has lost it */
    struct registration registration;
    struct compactor compactor;

    struct member self;
    bool claims; /* write the claim, which fences off all earlier edits */
    struct edit edit;
    int64_t map_revision; /* the revisions that the loop already has */
    int64_t tokens_revision;

    struct map *map; /* NULL if it has not changed; the caller takes it */
    struct buffer tokens;
    int64_t new_tokens_revision; /* 0 if they have not */
    struct roster directory;
    int64_t claim;
    struct error outcome;
};

struct cluster;

struct map_sync {
    struct background_call call;
    struct map_poll poll; /* owned by the thread during a run */
    int64_t run_term;
    int64_t claim; /* 0 until this term has one */

    struct edit edit;
    uint64_t edit_round;
    bool edit_is_confirmed;
    struct map *next_map; /* of an edit; names that it moves are refused meanwhile */

    struct buffer tokens; /* as etcd has them */
    int64_t tokens_revision;
    uint64_t synced_epoch; /* of the store's tokens, when they last matched those */
    bool tokens_failed;
    struct log_limit warnings;
};

enum status map_sync_open(struct cluster *cluster, struct error *error);

/* Between changes, on a serving leader: advances an edit, and keeps the tokens in sync. */
void map_sync_step(struct cluster *cluster);

static inline bool map_sync_can_edit(const struct map_sync *map_sync)
{
    return map_sync->edit.key == NULL;
}

/*
 * Takes ownership of `next`. When the edit has ended, applied or not, the waiters on the empty name
 * are woken. It may be called in a change.
 */
enum status map_sync_edit_map(struct cluster *cluster, struct map *next, struct error *error);

/* Saves the map in the data folder, once the shard has admitted that folder's data. */
void map_sync_save_map(const struct cluster *cluster);

void map_sync_step_down(struct map_sync *map_sync);

/* Its background call must have been stopped. */
void map_sync_close(struct map_sync *map_sync);

#endif
