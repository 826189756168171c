/* Where an etcd's members are, and the certificates for connecting to them. */
#ifndef BROKER_CLUSTER_ETCD_ACCESS_H
#define BROKER_CLUSTER_ETCD_ACCESS_H

#include <openssl/ssl.h>

#include "common/address.h"
#include "common/paths.h"

#define ETCD_MEMBERS_MAX 9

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

#endif
