/* What commands need of the running broker. */
#ifndef BROKER_SERVICE_SERVICE_H
#define BROKER_SERVICE_SERVICE_H

#include <openssl/types.h>
#include <sys/queue.h>

#include "broker/config/log.h"
#include "broker/service/role.h"
#include "broker/service/traffic.h"
#include "broker/service/waiters.h"
#include "store/store.h"

struct cluster;
struct cluster_ops;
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
    const struct log *log;
    const char *admin_token;
    struct waiters waiters;
    struct traffic traffic;
    struct session_list sessions; /* in the order of their ids */
    bool kill_pending;            /* one of them was killed, and is still open */
    SSL_CTX *const *tls;          /* what new connections get; it points to NULL for plaintext */

    uint64_t started_ms;
    uint16_t http_port; /* 0 if HTTP is off */
    size_t client_count;
    size_t clients_max; /* of those that hold a slot */
    size_t slot_count;
    LIST_HEAD(, token_slots) token_slots;
    struct memory_use memory;
    uint64_t last_client_id;
    uint64_t token_epoch; /* rises when a token may have been revoked */
    uint64_t admin_epoch; /* the token epoch in which the admin token was last replaced */
    struct log_limit login_warnings;
    struct log_limit client_warnings;
    struct log_limit slot_warnings;
    struct log_limit store_warnings;
};

#endif
