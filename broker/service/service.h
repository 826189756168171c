/* The state of the running broker that all clients' commands share. */
#ifndef BROKER_SERVICE_SERVICE_H
#define BROKER_SERVICE_SERVICE_H

#include <openssl/types.h>
#include <sys/queue.h>

#include "broker/config/config.h"
#include "broker/identity/signing_key.h"
#include "broker/service/recent_names.h"
#include "broker/service/secret_index.h"
#include "broker/service/waiters.h"
#include "common/address.h"
#include "common/buffer.h"
#include "store/store.h"

/* This broker's role in its shard. */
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

static inline bool shard_state_leads(const struct shard_state *state)
{
    return state->role == ROLE_ALONE || state->role == ROLE_LEADER;
}

/* Makes the NOTLEADER that sends a client to a shard's leader, whose address may be empty. */
enum status redirect_to(const char *shard, const char *leader, struct error *error);

enum status shard_state_redirect(const struct shard_state *state, struct error *error);

/* The leader that a NOTLEADER names. False if it has a sentence in that place. */
bool redirect_address(const struct error *redirect, struct address *leader);

struct cluster;
struct cluster_ops;
struct peers;
struct searcher;
struct session;
struct token_slots;

TAILQ_HEAD(session_list, session);

/* As of the last pass of the loop. Small requests and replies are not counted. */
struct memory_use {
    size_t request_bytes;
    size_t reply_bytes;
    size_t held_back; /* connections that wait for memory */
};

struct service {
    struct store *store;
    struct searcher *searcher;
    struct cluster *cluster;               /* NULL for a single broker */
    const struct cluster_ops *cluster_ops; /* never NULL; see call/cluster.h */
    struct shard_state shard_state;
    struct peers *peers; /* for forwarding; see forward/link.h */
    const struct config *config;
    const struct log *log;
    const char *admin_token;
    struct signing_key signing_key;
    struct secret_index secret_index;
    struct waiters waiters;
    struct recent_names recent_names;
    struct session_list sessions; /* in the order of their ids */
    bool kill_pending;            /* one of them was killed, and is still open */
    SSL_CTX *const *tls;          /* what new connections get; it points to NULL for plaintext */

    uint64_t started_ms;
    uint16_t http_port; /* 0 if HTTP is off */
    size_t client_count;
    size_t descriptors_max; /* for the clients that hold a slot, and for links */
    size_t link_count;      /* to other brokers, for forwarding */
    size_t slot_count;
    LIST_HEAD(, token_slots) token_slots;
    struct memory_use memory;
    size_t unverified_bytes; /* of large SQS requests from connections that have not logged in */
    uint64_t last_client_id;
    uint64_t token_epoch; /* rises when the tokens may have changed */
    uint64_t admin_epoch; /* the token epoch in which the admin token was last replaced */
    struct log_limit login_warnings;
    struct log_limit client_warnings;
    struct log_limit slot_warnings;
    struct log_limit store_warnings;
};

/* How many clients may hold a slot. */
size_t service_clients_max(const struct service *service);

/* Frees what it has gathered while serving. The store and the searcher are their opener's. */
void service_free(struct service *service);

#endif
