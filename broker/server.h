/* The broker's event loop: it listens, serves connections and keeps the store durable. */
#ifndef BROKER_SERVER_H
#define BROKER_SERVER_H

#include <openssl/ssl.h>
#include <stdint.h>

#include "broker/log.h"
#include "common/address.h"
#include "common/status.h"
#include "store/store.h"

struct server;

/* The server borrows all of these until it is closed. */
struct server_options {
    struct store *store;
    const struct log *log;
    struct address listen;
    SSL_CTX *tls; /* NULL for plaintext */
    const char *admin_token;
    size_t max_connections;
};

/* Starts to listen, and takes over SIGTERM and SIGINT. */
enum status server_open(const struct server_options *options, struct server **opened,
                        struct error *error);

uint16_t server_port(const struct server *server);

/* Serves until SIGTERM or SIGINT, or until storage fails. */
enum status server_run(struct server *server, struct error *error);

void server_close(struct server *server);

#endif
