/* The broker's configuration: defaults, then its file, then variables, then the command line. */
#ifndef BROKER_CONFIG_CONFIG_H
#define BROKER_CONFIG_CONFIG_H

#include <stdio.h>

#include "broker/config/log.h"
#include "common/address.h"
#include "common/bounds.h"
#include "common/paths.h"

#define LOOPBACK_IPV4 "127.0.0.1"
#define LOOPBACK_IPV6 "::1"

enum config_action {
    CONFIG_SERVE,
    CONFIG_CHECK,
    CONFIG_HELP,
    CONFIG_VERSION,
};

enum http_choice {
    HTTP_NEXT_PORT, /* on the port after the main one */
    HTTP_AT_ADDRESS,
    HTTP_OFF,
};

#define PUBLIC_URL_SIZE 320
#define SQS_IS_OFF      "this broker does not serve the SQS API, as its setting 'sqs' is off"

#define SHARD_NAME_SIZE (SHARD_NAME_BYTES_MAX + 1)
#define ETCD_URLS_SIZE  1024
#define REPLICAS_MAX    9

struct cluster_config {
    char etcd[ETCD_URLS_SIZE];
    char shard[SHARD_NAME_SIZE];
    struct path etcd_ca;
    struct path etcd_cert;
    struct path etcd_key;
    uint64_t etcd_quota;
    bool forwards;
    struct address advertise; /* port 0 stands for the one that it listens on */

    /* For a shard that the map does not have yet. */
    char log_etcd[ETCD_URLS_SIZE];
    uint64_t replicas;
    bool seed;
};

#define TLS_NAMES_MAX 32

/* The first is the one that clients verify. Without any, it is empty. */
struct tls_names {
    size_t count;
    char names[TLS_NAMES_MAX][HOST_SIZE];
};

/* A path or a name that was not set is empty. */
struct config {
    enum config_action action;
    const char *file; /* from --config or its variable, or NULL */
    struct path data;
    struct address listen;
    enum http_choice http_choice;
    struct address http; /* for HTTP_AT_ADDRESS; else its host is empty */
    bool serves_sqs;
    char public_url[PUBLIC_URL_SIZE];
    size_t max_connections;
    uint64_t max_memory;
    uint64_t idle_timeout_ms; /* 0 for none */
    bool read_only;
    bool allow_remote_data;
    bool plaintext;
    struct path tls_cert;
    struct path tls_key;
    struct path tls_ca;
    struct tls_names tls_names;
    struct path client_ca;
    struct path admin_token;
    struct path apply;
    struct cluster_config cluster;
    struct log log;
};

/*
 * Reads the arguments, which leave out the program's name, the variables and the configuration
 * file. It opens no other file. For help or the version, the settings are not read.
 */
enum status config_load(struct config *config, size_t count, const char *const *arguments,
                        struct error *error);

bool config_has_own_certificate(const struct config *config);

bool config_is_clustered(const struct config *config);
bool config_is_shard_name(const char *name);

/* Whether a listen host stands for all of the machine's addresses. */
bool config_is_wildcard(const char *host);

/* Where clients reach a broker that listens on this port. */
struct address config_advertised(const struct config *config, uint16_t port);

void config_print_help(FILE *out);

#endif
