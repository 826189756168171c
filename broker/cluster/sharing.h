/*
 * What all shards share through the map's etcd: the map, the tokens and the directory.
 *
 * Only a leader edits the first two, and only on the strength of what its own store holds. So an
 * edit must not land once another broker leads. Each leader writes a claim before it serves. An
 * edit is prepared under a claim, waits until the shard's log has confirmed the leader's office,
 * and is then made only if that claim is still the last.
 */
#ifndef BROKER_CLUSTER_SHARING_H
#define BROKER_CLUSTER_SHARING_H

#include "broker/cluster/atlas.h"
#include "broker/cluster/errand.h"

struct cluster;

struct sharing {
    struct errand errand;
    struct atlas atlas; /* its thread's, during a run */
    int64_t run_term;
    int64_t claim; /* 0 until this term has one */

    struct edit edit;
    uint64_t edit_round;
    bool edit_is_confirmed;
    struct map *next_map; /* of an edit; names that it moves are refused meanwhile */

    struct buffer tokens; /* as etcd has them */
    int64_t tokens_revision;
    uint64_t settled_epoch; /* of the store's tokens, when they last matched those */
    bool tokens_failed;
    struct log_limit warnings;
};

enum status sharing_open(struct cluster *cluster, struct error *error);

/* Between changes, on a serving leader: moves an edit on, and keeps the tokens in step. */
void sharing_step(struct cluster *cluster);

static inline bool sharing_can_edit(const struct sharing *sharing)
{
    return sharing->edit.key == NULL;
}

/*
 * Takes the map, whatever the outcome. Once the edit is over, made or not, the waiters on the empty
 * name are woken. It may be called in a change.
 */
enum status sharing_edit_map(struct cluster *cluster, struct map *next, struct error *error);

/* Only in a folder that the shard has admitted. */
void sharing_save_map(const struct cluster *cluster);

void sharing_leave_office(struct sharing *sharing);

/* The errand must have been stopped. */
void sharing_close(struct sharing *sharing);

#endif
