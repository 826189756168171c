/*
 * What the rest of the broker asks of the cluster. broker/cluster/ is built on top of it, and so is
 * reached only through this table. A single broker has a table too, whose functions do nothing.
 */
#ifndef BROKER_CALL_CLUSTER_H
#define BROKER_CALL_CLUSTER_H

#include "broker/call/command.h"
#include "common/merge.h"

#define CLUSTER_METRICS_MAX 16

struct metric {
    const char *name;
    const char *help;
    uint64_t value;
};

struct cluster_ops {
    /* The CLUSTER rows of the command table. A single broker has them too, to explain itself. */
    const struct command *commands;
    size_t command_count;

    /* For requests. */

    /* Fails a command that belongs on another broker. Its arguments must be parsed. */
    bool (*admit)(struct call *call);

    /* Fails the change if there are more tokens than the shards can share. */
    void (*check_tokens)(struct store *store);

    /* Adds `shard` and `brokers` to the reply's open map. */
    void (*reply_replicas)(struct call *call);

    /* Returns how many it has written, which is at most CLUSTER_METRICS_MAX. */
    size_t (*metrics)(const struct cluster *cluster, struct metric *metrics);

    /* Whether the name is this shard's. If not, it says whose it is. */
    bool (*owns_name)(const struct cluster *cluster, struct slice name, struct error *refusal);

    /* For forwarding. A single broker has none of these. */

    /*
     * The shards that can have names with the prefix. It sets their names, unless `pages` is NULL.
     * There are none while a leader may be of release 1.0, which takes no links.
     */
    size_t (*find_shards)(const struct cluster *cluster, struct slice prefix,
                          struct merge_page *pages);

    /* Makes the NOTLEADER that names that shard's leader, even if that is this broker. */
    void (*redirect)(const struct cluster *cluster, const char *shard, struct error *redirect);

    /* Whether the broker at this address, which led, has lost its place in the cluster. */
    bool (*is_gone)(const struct cluster *cluster, const char *address);

    /* Of the broker at this address. 0 if it has none, or is unknown. */
    uint16_t (*http_port)(const struct cluster *cluster, const char *address);

    /* Whether this follower has read the log to its end since that uptime. */
    bool (*has_synced_since)(const struct cluster *cluster, uint64_t uptime_ms);

    /* In a change: a token as etcd has it, by its name, or else by the hash of its secret. */
    bool (*find_token)(const struct cluster *cluster, struct slice name, const char *hash,
                       struct account *account);

    /* For the loop. */

    /* Once in each pass. It clears the store's NOTLEADER, and may set a failure of its own. */
    void (*step)(struct cluster *cluster, struct error *failure);

    /* Commits to the shard's log, and sends the durable replies. False if there is no such log. */
    bool (*commit)(struct cluster *cluster, struct error *failure);

    /* Makes pending commits durable if it can, and steps down. */
    void (*retire)(struct cluster *cluster);

    void (*close)(struct cluster *cluster);
};

/* A NOTLEADER names the leader's RESP port. For an HTTP client, this names the HTTP port. */
void redirect_for_client(const struct session *session, struct error *error);

/* It has no commands; cluster_ops_for adds them. */
extern const struct cluster_ops SINGLE_BROKER_OPS;

#endif
