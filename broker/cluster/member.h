/* The record that each broker publishes about itself, under an etcd lease that ends with it. */
#ifndef BROKER_CLUSTER_MEMBER_H
#define BROKER_CLUSTER_MEMBER_H

#include "broker/cluster/keys.h"
#include "broker/config/config.h"
#include "broker/service/service.h"

/* A broker reads no more records than this. */
#define MEMBERS_MAX 1024

#define VERSION_SIZE 32

struct member {
    char shard[SHARD_NAME_SIZE];
    struct address_text address;
    uint16_t http_port;
    char version[VERSION_SIZE];
    uint64_t map_format; /* the newest that it reads */
    uint64_t id;         /* its store's, so a wiped broker is a new member */
    enum role role;
    int64_t term;
    int64_t refused_term;          /* whose leader's port refuses it (detector.h), or 0 */
    struct address_text successor; /* to whom it has just handed over, or empty */

    uint64_t applied;
    uint64_t checkpoint;
    uint64_t log_bytes;
    bool is_full;
    uint64_t disk_left; /* for its store, as of `applied`; UINT64_MAX if not reported */
};

/* A zeroed one is empty. */
struct roster {
    struct member *members;
    size_t count;
};

/* Keeps a member's record in etcd. Set the first three fields and zero the rest. */
struct registration {
    struct etcd_text key;
    int64_t lease_seconds;

    /* A watched key, which is written with a leader's first record so that the others read that. */
    struct etcd_text announcement;

    int64_t lease;
    int64_t announced_term;
    struct buffer seen; /* the record, as it was last read */
};

/* Writes the record if it has changed, and takes a new lease if the last has run out. */
enum status registration_publish(struct registration *registration, struct etcd *etcd,
                                 const struct member *member, struct error *error);

/* Reads the records that an operation found, and notes the broker's own among them. */
enum status roster_read(struct roster *roster, struct registration *registration,
                        const struct etcd *etcd, size_t operation, struct error *error);

/* Gives up the lease, if etcd can be told. */
void registration_end(struct registration *registration, struct etcd *etcd);

const struct member *roster_find(const struct roster *roster, struct slice address);

/* A dead leader stays listed for a while, so the latest term wins. NULL if there is none. */
const struct member *roster_leader(const struct roster *roster, const char *shard);

void roster_free(struct roster *roster);

/* The state of a shard, from one read of its etcd. */
struct shard_view {
    struct head head;
    struct base base;
    struct roster roster;

    int64_t term; /* 0 if there is no leader */
    bool is_ours;
    struct address_text leader;
    int64_t leader_lease;

    uint64_t etcd_bytes; /* etcd's total in use; only a leader measures it */
};

static inline uint64_t view_log_bytes(const struct shard_view *view)
{
    return view->head.offset - view->base.offset;
}

#endif
