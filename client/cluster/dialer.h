/*
 * Connects to the broker that a request needs, and reconnects: it decides whom to dial, when to try
 * again, and when to give up. It also reports the connection events of blockq.h.
 *
 * It tries the candidates that the settings and the shard map give, in turn, and follows redirects.
 * Once each has had a try, it backs off between attempts. An outage lasts from the first failure
 * until a request is answered, or until the time to connect or reconnect is up.
 */
#ifndef CLIENT_CLUSTER_DIALER_H
#define CLIENT_CLUSTER_DIALER_H

#include "client/cluster/shard_map.h"
#include "client/net/connection.h"

/* What all of a client's connections share. */
struct dial_context {
    struct settings settings;
    struct shard_map shard_map;
};

/* Set `context`, and zero the rest. It must stay where it is. */
struct dialer {
    struct dial_context *context;
    struct connection connection;
    struct connection spare; /* that the probe made to a new leader; it saves the next handshake */

    /* The present search for a broker. */
    size_t dialed;           /* candidates so far */
    size_t candidates;       /* how many there were at the last attempt */
    unsigned redirects;      /* followed in a row */
    struct address redirect; /* to dial next, unless its host is empty */
    struct address failed;   /* the last that could not be reached */

    /* The present connection, or else the last. */
    bool has_login_file;
    bool is_named; /* by the settings */
    bool is_redirected;
    bool allows_stale;
    bool is_accepted;      /* it turned out to be the right broker */
    uint64_t map_read_ms;  /* or 0 */
    uint64_t ask_again_ms; /* for the map, while it awaits an election; or 0 */

    /* The present outage. */
    bool was_connected;
    bool was_logged_in; /* and has not been finally refused since */
    unsigned failures;  /* 0 if there is no outage */
    uint64_t outage_began_ms;
    uint64_t backoff_ms;
    uint64_t retry_ms;      /* when that ends */
    struct failure refusal; /* the first failure to log in; OK if there was none */
    uint64_t refused_ms;
};

static inline struct destination dialer_resolve(const struct dial_context *context,
                                                struct route route)
{
    return shard_map_resolve(&context->shard_map, &context->settings, route);
}

/*
 * Advances a connection that awaits no reply, without blocking. OK once a request with this route
 * can be sent on it. After AGAIN, call it by `ask_again_ms` if that is set. NOTLEADER if
 * the broker turns out to be the wrong one, and NOTFOUND if there is no such shard.
 */
blockq_status dialer_connect(struct dialer *dialer, struct route route, struct failure *failure);

/* As shard_map_adopt, for a reply on that connection. It notes if the broker has come to lead. */
blockq_status dialer_adopt_map(struct dial_context *context, struct connection *connection,
                               blockq_reply *reply, struct failure *failure);

/* Whether the connection, as it is, can take a request for this destination. */
bool dialer_serves(const struct dialer *dialer, const struct destination *destination);

/* Whether the failure could end with new contents of the token file, the certificate or the CA. */
bool dialer_may_get_new_login(const struct dialer *dialer, blockq_status status);

/* Whether the failure may end by itself. */
bool is_transient(blockq_status status);

/*
 * After a failure, and before the connection is closed, sets `retry_ms`. False if it gives up. It
 * may replace `loss` with an earlier failure that says more.
 */
bool dialer_plan_retry(struct dialer *dialer, enum role role, struct failure *loss);

/* Calls the program's callback. LOST is dropped unless CONNECTED came before it. */
void dialer_report(const struct dialer *dialer, blockq_event_kind kind,
                   const struct failure *cause);

#endif
