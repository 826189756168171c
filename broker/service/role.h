/* What this broker is in its shard, for all that need to know no more of the cluster. */
#ifndef BROKER_SERVICE_ROLE_H
#define BROKER_SERVICE_ROLE_H

#include "common/address.h"

enum role {
    ROLE_ALONE, /* there is no cluster */
    ROLE_JOINING,
    ROLE_FOLLOWER,
    ROLE_SEEDING, /* it waits to found the shard, or for a majority to hold its data */
    ROLE_LEADER,
    ROLE_COUNT,
};

/* A zeroed one is that of a single broker. */
struct shard_state {
    enum role role;
    const char *shard;
    struct address_text leader; /* empty if none is known */
};

const char *role_name(enum role role);

static inline bool shard_state_leads(const struct shard_state *shard_state)
{
    return shard_state->role == ROLE_ALONE || shard_state->role == ROLE_LEADER;
}

/* Makes the NOTLEADER that sends a client to a shard's leader, whose address may be empty. */
enum status redirect_to(const char *shard, const char *leader, struct error *error);

enum status shard_state_redirect(const struct shard_state *shard_state, struct error *error);

/* Only a leader is sure to know every token, so any other sends a refused login on to it. */
void shard_state_review_refusal(const struct shard_state *shard_state, struct error *error);

#endif
