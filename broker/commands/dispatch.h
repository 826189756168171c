/*
 * The one way from a request to its reply, for every protocol: the command table, the gate, the
 * handler, and the change around them.
 */
#ifndef BROKER_COMMANDS_DISPATCH_H
#define BROKER_COMMANDS_DISPATCH_H

#include "broker/call/cluster.h"

/* In row lookups. Nobody else is served during a transaction. */
#define TRANSACTION_WORK_MAX 4000000

/* The table, which ends with the cluster's rows. NULL past its end, or for an unknown name. */
const struct command *command_at(const struct cluster_ops *cluster, size_t position);
const struct command *command_find(const struct cluster_ops *cluster, struct slice name);

/*
 * Runs a request, or one step of it. The caller sets the call's first fields, and then follows its
 * outcome. Only a command that is done and has succeeded leaves a reply. After a NOTLEADER the
 * caller forwards the request, if forward_is_planned.
 */
enum status dispatch(struct call *call, struct error *error);

/* The same for a RESP client. It appends the reply, or the error, to `out`. */
struct outcome dispatch_resp(struct session *session, const struct request *request,
                             enum wait_policy wait_policy, struct buffer *out);

struct redirect_check {
    struct error redirect;
    bool is_read;
    bool has_key;
};

/* Without running it: whether its names alone make a request another broker's. */
bool dispatch_would_redirect(struct session *session, const struct request *request,
                             struct redirect_check *check);

#endif
