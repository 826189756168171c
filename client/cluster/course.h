/* Takes a connection to the broker that a request needs: whom to dial, and whom to try next. */
#ifndef CLIENT_CLUSTER_COURSE_H
#define CLIENT_CLUSTER_COURSE_H

#include "client/cluster/atlas.h"
#include "client/net/connection.h"

/* What all of a client's connections go by. */
struct bearings {
    struct settings settings;
    struct atlas atlas;
};

struct course {
    /* Of the present search. */
    size_t turn;             /* how many candidates were dialed */
    size_t choices;          /* how many there were at the last look */
    unsigned hops;           /* referrals followed in a row */
    struct address referral; /* to dial next, unless its host is empty */
    struct address failed;   /* the last that could not be reached */

    /* Of the present connection, or else the last. */
    bool has_login_file;
    bool is_named;
    bool is_referred;
    bool is_stale;
    bool has_arrived;
    uint64_t mapped_ms; /* when it last gave the map, or 0 */
};

/* Starts a search afresh. `has_tried` counts the present connection as its first try. */
void course_restart(struct course *course, bool has_tried);

/*
 * Takes a connection that awaits no reply further, without blocking. OK once the request can be
 * sent on it. NOTLEADER if the broker turns out to be the wrong one, and NOTFOUND if there is no
 * such shard.
 */
blockq_status course_follow(struct course *course, struct connection *connection,
                            struct bearings *bearings, struct route route, struct failure *failure);

/* Whether the connection, as it is, can take a request with this goal. */
bool course_serves(const struct course *course, const struct connection *connection,
                   const struct goal *goal);

/* Learns from a connection that is about to be closed. True if the next try needs no pause. */
bool course_turn(struct course *course, const struct connection *connection, enum role role);

#endif
