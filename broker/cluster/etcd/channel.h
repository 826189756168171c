/* A TLS connection to one etcd member, for a thread that may wait. */
#ifndef BROKER_CLUSTER_ETCD_CHANNEL_H
#define BROKER_CLUSTER_ETCD_CHANNEL_H

#include "common/address.h"
#include "common/paths.h"
#include "common/transport.h"

#define ETCD_MEMBERS_MAX 9

/* An etcd's addresses, and the certificates for connecting to it. */
struct etcd_access {
    struct address members[ETCD_MEMBERS_MAX];
    size_t member_count;
    struct path ca; /* empty for the system's */
    struct path certificate;
    struct path key;
};

/* Reads https://HOST:PORT,... into the members. */
enum status etcd_access_parse(struct etcd_access *access, const char *urls, struct error *error);

/* Reads the files anew, so that a renewed certificate needs no restart. NULL on failure. */
SSL_CTX *etcd_access_context(const struct etcd_access *access, struct error *error);

/* Set `transport.fd` to -1, and `stop_fd`. It must stay where it is. */
struct channel {
    struct transport transport;
    int stop_fd;          /* once that is readable, every wait fails; -1 for none */
    uint64_t deadline_ms; /* of every wait, on the uptime clock */
};

/* Close it after any failure of these. */
enum status channel_open(struct channel *channel, const struct etcd_access *access,
                         const struct address *member, struct error *error);
enum status channel_write(struct channel *channel, struct slice bytes, struct error *error);

/* Waits for at least one byte. */
enum status channel_read(struct channel *channel, char *space, size_t size, size_t *count,
                         struct error *error);

/* Whether a read would find something, or the end. */
bool channel_has_input(const struct channel *channel);

void channel_close(struct channel *channel);

#endif
